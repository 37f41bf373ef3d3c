"""The notebook demo, run in a real kernel."""

import nbclient
import nbformat
import pytest
from jupyter_client import AsyncKernelManager

from jobs import ROOT

TRUE_FORCES = """
law = {"law": "ogden", "incompressible": True}
solve = hyperkrig_fem.solve
hyperkrig_fem.solve = lambda case: solve(case | {"material": [law]})
for travel, force, std in designs.values():
    print(-squeeze(None, travel[-1]).summary["reactions"]["lid"][1], force[-1], std[-1])
"""


@pytest.mark.slow
def test_the_designs_reach_their_target_with_the_law_behind_the_data(tmp_path):
    folder = ROOT / "demos/notebook"
    notebook = nbformat.read(folder / "seal_design.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(TRUE_FORCES))
    kernel = AsyncKernelManager(transport="ipc", connection_file=str(tmp_path / "kernel.json"))
    client = nbclient.NotebookClient(notebook, km=kernel, resources={"metadata": {"path": folder}})
    client.execute(cleanup_kc=True)

    shown = {
        cell.source.splitlines()[-1]: [kind for out in cell.outputs for kind in out.get("data", [])]
        for cell in notebook.cells
        if cell.cell_type == "code"
    }
    assert all("text/html" in shown[line] for line in ("tension", "model", "result"))
    assert all(shown[line].count("image/png") == 1 for line in ("model.plot()", "result.plot()"))
    printed = "".join(out.text for out in notebook.cells[-1].outputs if out.name == "stdout")
    one, three = ([float(x) for x in row.split()] for row in printed.splitlines())
    for true, force, std in (one, three):
        assert force - 1.96 * std == pytest.approx(100, rel=0.005)
        assert abs(true - force) < 1.96 * std
    assert three[2] < one[2] / 3
    assert [path.name for path in folder.iterdir()] == ["seal_design.ipynb"]
