"""The results of a job's drawn materials."""

import numpy as np

from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.record import Findings
from hyperkrig_fem.output import tables
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import on_root


def report_draws(structure: Structure, draws: list[Array | None]) -> Findings:
    """From the readings of each, or nothing where it failed. Collective."""
    lines: list[str] = []
    case, solved = structure.case, [values for values in draws if values is not None]
    on_root(structure.comm, lambda: tables.write_draws(case, draws))
    found: dict[str, object] = {"solved": len(solved), "failed": len(draws) - len(solved)}
    if len(solved) < len(draws):
        lines.append(
            f"warning: {len(draws) - len(solved)} of {len(draws)} drawn materials found no "
            "equilibrium: the part may not bear its load. The draws' figures leave them out."
        )
    if len(solved) > 1:
        for suffix, values in (
            ("", np.mean(solved, axis=0)),
            ("_std", np.std(solved, axis=0, ddof=1)),
        ):
            probes, reactions, load = quantities.named(case, values)
            found |= {f"probes{suffix}": probes, f"reactions{suffix}": reactions}
            found |= {f"load_factor{suffix}": load} if case.until else {}
        lines.append(f"The standard deviations over {len(solved)} draws:")
        named = [
            *probes.items(),
            *reactions.items(),
            *[("load factor", [load])] * bool(case.until),
        ]
        lines += [f"  {name}: {', '.join(f'{x:.2g}' for x in std)}" for name, std in named]
    return lines, {"draws": found}
