"""Small models with memory, and the example of docs/memory-in-scripts.md, for the tests of scripts."""

import re
from functools import cache
from pathlib import Path

import histories
import hyperkrig as hk

_PAGE = (Path(__file__).parents[1] / "docs/memory-in-scripts.md").read_text()
EXAMPLE, ERROR_BARS = re.findall(r"```python\n(.*?)```", _PAGE, re.DOTALL)
_RUBBER = histories.yeoh(0.5, 0.02, 0)
_SOFTENING = histories.ogden_roxburgh(_RUBBER)
_LAWS = {
    "both": histories.maxwell(_SOFTENING, [(1.2, 0.7), (0.8, 6.0)]),
    "mullins": _SOFTENING,
    "prony": histories.simo(histories.fung(0.5), histories.PRONY),
    "stiff": histories.maxwell(histories.elastic(_RUBBER), [(40.0, 3.0)]),
}


@cache
def model(name="both"):
    """An incompressible model, trained on synthetic histories."""
    data = histories.measured(_LAWS[name], histories.programme(2.5, rows=12), noise=0.002)
    kinds = {"viscoelastic": name != "mullins", "mullins": name in ("both", "mullins")}
    return hk.train(data, hk.Isotropic(), incompressible=True, **kinds)


def example(of, solved=True):
    """The names that the manual's example defines, with or without its last line."""
    names = {"model": of}
    exec(EXAMPLE if solved else EXAMPLE.replace("forces = solve_history()", ""), names)
    return names
