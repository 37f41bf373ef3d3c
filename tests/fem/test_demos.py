"""Each demo against a number. Cook's membrane and the fibre tube have their own files."""

import json
import re
import shutil

import numpy as np
import pytest
import ufl
from dolfinx import fem

import twins
import uncertain_models
from jobs import MESHES, ROOT, run, solve, table


@pytest.mark.slow
def test_cardiac_beam(demo):
    _, out = demo("cardiac_beam")
    assert float(out.partition("Height of the tip:")[2].split()[0]) == pytest.approx(4.17, abs=0.02)


@pytest.mark.slow
def test_rubber_plate_against_the_law_behind_its_curves(demo, tmp_path):
    folder, out = demo("rubber_plate")
    assert "WARNING" not in out
    assert (folder / "results/rubber.html").exists()
    case = (folder / "case.toml").read_text().replace("../../meshes", str(MESHES))
    true = solve(
        tmp_path,
        case.replace('model = "results/rubber.npz"', 'law = "ogden"\nincompressible = true'),
    )
    learned = json.loads((folder / "results/summary.json").read_text())
    assert learned["reactions"]["grip"][1] == pytest.approx(true["reactions"]["grip"][1], rel=0.02)


@pytest.mark.slow
def test_o_ring_against_the_law_behind_its_curves(demo, tmp_path):
    folder, _ = demo("o_ring")
    case = (folder / "case.toml").read_text().replace("../../meshes", str(MESHES))
    true = solve(
        tmp_path,
        case.replace('model = "results/rubber.npz"', 'law = "ogden"\nincompressible = true'),
    )["reactions"]
    learned = json.loads((folder / "results/summary.json").read_text())["reactions"]
    assert learned["lid"][1] == pytest.approx(true["lid"][1], rel=0.03)
    assert learned["lid"][1] == pytest.approx(-learned["floor"][1], rel=1e-7)
    assert learned["outer wall"][0] < 0 < learned["inner wall"][0]


@pytest.mark.slow
def test_balloon_against_the_closed_form_of_the_law_behind_its_curves(demo):
    folder, _ = demo("balloon")
    _, rows = table(folder, "probes.csv")
    expected = [uncertain_models.balloon(1 + u / 10) for u in rows[1:, 3]]
    np.testing.assert_allclose(rows[1:, 2], expected, rtol=0.03)
    assert 0 < rows[:, 2].argmax() < len(rows) - 1


def test_the_manuals_way_from_one_export_to_a_part(tmp_path):
    shutil.copytree(
        ROOT / "demos/rubber_plate",
        tmp_path / "demos/rubber_plate",
        ignore=shutil.ignore_patterns("results"),
    )
    shutil.copytree(MESHES, tmp_path / "meshes")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/lab-curves.md").read_text(), re.DOTALL)
    script = "".join(blocks[:4]).replace("source .venv/bin/activate", "")
    out, err = run("bash", "-ec", script, cwd=tmp_path)
    assert "preload" in err
    assert "failure" in err
    assert "Not tested: equibiaxial" in out
    folder = tmp_path / "demos/rubber_plate"
    learned = json.loads((folder / "results/summary.json").read_text())
    case = (folder / "case.toml").read_text()
    true = solve(
        folder, case.replace('model = "results/rubber.npz"', 'law = "ogden"\nincompressible = true')
    )
    assert learned["reactions"]["grip"][1] == pytest.approx(true["reactions"]["grip"][1], rel=0.03)


@pytest.mark.slow
def test_the_commands_of_the_readme_and_the_manual(tmp_path):
    for name in ("demos", "meshes"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("results"))

    def blocks(page):
        return re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)

    readme = blocks("README.md")[1].replace("source .venv/bin/activate", "")
    out, _ = run("bash", "-ec", readme, cwd=tmp_path)
    assert "±" in out and "would narrow the band" in out
    assert "*HYPERELASTIC" in (tmp_path / "demos/rubber_plate/results/rubber.inp").read_text()
    run(
        "bash",
        "-ec",
        "".join(
            b for page in ("training", "data", "trust", "export") for b in blocks(f"docs/{page}.md")
        ),
        cwd=tmp_path,
    )
    assert (tmp_path / "predicted.csv").exists() and (tmp_path / "rubber.html").exists()


@pytest.mark.slow
def test_plug_in_against_its_formula(demo):
    _, out = demo("plug_in", ranks=2)
    bar = twins.Cantilever(twins.block("hexahedron", (16, 4, 4), (4.0, 1.0, 1.0)))
    turned, psi = fem.Function(bar.V), twins.neo_hooke(bar.F, 1.0, 5.0)
    bar.bcs.append(
        fem.dirichletbc(turned, fem.locate_dofs_geometrical(bar.V, lambda x: x[0] > 3.999))
    )
    problem = bar.problem(bar.residual(ufl.diff(psi, bar.F)))
    z = (bar.V.tabulate_dof_coordinates() - 0.5) @ [0, 1, 1j]
    for angle in np.linspace(0, np.pi / 2, 7):
        turned.x.array.reshape(-1, 3)[:, 1:] = (
            (z * (np.exp(1j * angle) - 1)).view(float).reshape(-1, 2)
        )
        problem.solve()
    assert float(out.split()[-1]) == pytest.approx(
        fem.assemble_scalar(fem.form(psi * bar.dx)), rel=1e-5
    )


@pytest.mark.slow
def test_hysteresis(demo):
    folder, out = demo("hysteresis")
    header, rows = table(folder, "reactions.csv")
    force, std = (rows[:, header.index(f"{name}:plate")] for name in ("fy", "fy_std"))
    area = np.trapezoid(force, -5 * rows[:, header.index("load_factor")])
    assert force.min() == pytest.approx(-848, rel=0.03)
    assert 0.002 < std.max() / -force.min() < 0.1
    # The plate pulls at the end, so a fifth of the work is still stored.
    assert 0.7 * area < float(out.partition("has dissipated")[2].split()[0]) < area
