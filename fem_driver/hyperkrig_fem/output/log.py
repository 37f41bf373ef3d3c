"""The lines that a job prints about its steps and its results."""

from collections.abc import Callable

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.record import Peak, Record
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import summary
from hyperkrig_fem.runtime.arrays import point

OUTSIDE = "outside the training data"
"""The words that mark the warning about leaving the data."""
NO_ERROR_BARS = 'There are no error bars: they need models trained with method="energy".'
_UNRESOLVED = ". The cells there do not resolve it, so it will change with the mesh."
EARLIER_LOCKING = (
    "The steps in the checkpoint were solved without the pressure that a nearly incompressible material "
    "now gets, so they may have locked. Run without --restart to solve them again."
)
FALSE_MODES = (
    "A material has stiffened so much that the mixed elements have soft modes of their own. They are not "
    "buckling, but they can make the stress ripple from cell to cell."
)
_CHECKS = {
    "branch": "the buckling",
    "snap": "the snap",
    "bulk modulus": "the unknown bulk modulus",
    "locking": "the locking",
    "shear locking": "the locking",
    "earlier locking": "the locking",
    "mesh error": "the mesh's error",
    "times": "the assumed times",
    "time error": "the error of the time steps",
}
"""What the warning under each key is about."""


class Transcript:
    """Passes on each line of the log, and keeps it for the result."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self.lines = say, list[str]()

    def __call__(self, line: str) -> None:
        self.lines.append(line)
        self._say(line)


def step_line(case: Case, steps: list[Record]) -> str:
    """Return the line for the last step."""
    step = steps[-1]
    line = f"Step {len(steps) - 1}: {_load_at(case, step)}"
    line += f", {step['iterations']} iterations"
    line += f", {step['cutbacks']} cutback(s)" if step["cutbacks"] else ""
    return line + (f", {100 * step['outside']:.3g} % outside the data" if step["outside"] else "")


def outside_the_data(case: Case, steps: list[Record]) -> str:
    """Describe the step with the most points outside the training data, or return "" if none has any."""
    worst = max(reversed(steps), key=lambda step: step["outside"])
    if not worst["outside"]:
        return ""
    how = f"{worst['extrapolation']} " if "extrapolation" in worst else ""
    return (
        f"{100 * worst['outside']:.3g} % of the quadrature points lie {OUTSIDE} at "
        f"{_load_at(case, worst)}. {how}The field `outside` shows where."
    )


def warning_lines(steps: list[Record]) -> list[str]:
    return [f"warning: {text}" for text in summary.warnings(steps)]


def closing_lines(case: Case, steps: list[Record], error_bars: bool) -> list[str]:
    """Return the warnings, what the stability check has found, and then the results of the last step."""
    lines, last, caveat = warning_lines(steps), steps[-1], _not_covered(steps)
    if case.outside == "warn" and (outside := outside_the_data(case, steps)):
        lines.append(f"warning: {outside}")
    lines += _stability_lines(steps)
    for oracle in summary.oracles(steps):
        lines.append(
            "Material {material}: {calls} oracle calls, of which {failures} failed; a nested solve "
            "would make {nested_calls:,}. The model and its data are in {folder}.".format(**oracle)
        )
        if (status := oracle["status"]) not in ("converged", "learning"):
            number = oracle["material"]
            lines.append(f"warning: Material {number} ended short of its tolerance: {status}.")
    if case.until:
        known = error_bars and "load_factor_std" in last
        std = f" ± {last['load_factor_std']:.2g}{caveat}" if known else ""
        lines.append(f"Load factor: {last['load_factor']:.6g}{std}")
        if "load_factor_mesh_error" in last:
            lines.append(f"  mesh error {last['load_factor_mesh_error']:.2g}")
    for title, values, deviations, errors in (
        ("Probe", last["probes"], last.get("probes_std"), last.get("probes_mesh_error")),
        (
            "Reaction",
            last["reactions"],
            last.get("reactions_std"),
            last.get("reactions_mesh_error"),
        ),
    ):
        for name, value in values.items():
            lines.append(f"{title} {name}: {', '.join(f'{x:.6g}' for x in value)}")
            if deviations and error_bars:
                lines.append(f"  ± {', '.join(f'{x:.2g}' for x in deviations[name])}{caveat}")
            if errors:
                lines.append(f"  mesh error {', '.join(f'{x:.2g}' for x in errors[name])}")
    if "dissipated_energy" in last:
        lines.append(f"Dissipated energy: {last['dissipated_energy']:.6g}")
    peaks = summary.peaks(steps).values()
    for title, peak in zip(("von Mises stress", "stretch"), peaks, strict=False):
        line = (
            f"Peak {title}: {peak['value']:.6g} at {point(peak['at'])}, at {_load_at(case, peak)}"
        )
        lines.append(line + ("" if peak.get("resolved", True) else _UNRESOLVED))
    return lines


def last_line(case: Case, done: bool) -> str:
    if not case.folder:
        return "The job has ended." if done else "The job was stopped."
    if done:
        return f"Results are in {case.folder}"
    return "Stopped at a checkpoint. Go on with --restart."


def _load_at(case: Case, where: Record | Peak) -> str:
    return describe_load(case, where["time"] if case.control == "load" else where["load_factor"])


def _stability_lines(steps: list[Record]) -> list[str]:
    """Say if stability is unknown, or was lost at a limit point. A bifurcation has its own warning."""
    found = summary.stability(steps)
    if found == "not checked" and any(step.get("unstable_modes", 0) is None for step in steps):
        return [
            'Stability was not checked, since that needs MUMPS to factorise the tangent: linear = "direct" '
            "under [solver]. The part may have buckled unnoticed."
        ]
    if found == "not checked":
        return ["Stability was not checked in the steps that an earlier release solved."]
    if found == "unstable" and not any("bifurcation" in step for step in steps):
        return ["Some steps lie past a limit point. Under a constant load they would be unstable."]
    return []


def _not_covered(steps: list[Record]) -> str:
    """Return what follows each ±, if a check has failed."""
    keys = (key for step in steps for key in step.get("warnings", {}))
    keys = (key for key in keys if not key.startswith("untested "))  # The bands widen there.
    failed = dict.fromkeys(_CHECKS.get(key, "the warning above") for key in keys)
    return f"  (this does not cover {' or '.join(failed)})" if failed else ""
