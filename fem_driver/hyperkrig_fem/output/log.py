"""The lines that a job prints about its steps and its results."""

from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import summary
from hyperkrig_fem.runtime.arrays import point

NO_ERROR_BARS = 'There are no error bars: they need models trained with method="energy".'
_UNRESOLVED = ". The cells there do not resolve it, so it will change with the mesh."


def step_line(steps: list[Record]) -> str:
    """Return the line for the last step."""
    step = steps[-1]
    line = f"Step {len(steps) - 1}: load factor {step['load_factor']:.6g}"
    line += f", {step['iterations']} iterations"
    line += f", {step['cutbacks']} cutback(s)" if step["cutbacks"] else ""
    return line + (f", {100 * step['outside']:.3g} % outside the data" if step["outside"] else "")


def outside_the_data(steps: list[Record]) -> str:
    """Describe the step with the most points outside the training data, or return "" if none has any."""
    worst = max(steps, key=lambda step: step["outside"])
    if not worst["outside"]:
        return ""
    return (
        f"{100 * worst['outside']:.3g} % of the quadrature points lie outside the training data at "
        f"load factor {worst['load_factor']:.6g}. The field `outside` shows where."
    )


def closing_lines(case: Case, steps: list[Record], error_bars: bool) -> list[str]:
    """Return the warnings, and then the results of the last step."""
    warnings = [*summary.warnings(steps), outside_the_data(steps) if case.outside == "warn" else ""]
    lines, last = [f"warning: {text}" for text in warnings if text], steps[-1]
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
        std = f" ± {last['load_factor_std']:.2g}" if known else ""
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
                lines.append(f"  ± {', '.join(f'{x:.2g}' for x in deviations[name])}")
            if errors:
                lines.append(f"  mesh error {', '.join(f'{x:.2g}' for x in errors[name])}")
    peaks = summary.peaks(steps).values()
    for title, peak in zip(("von Mises stress", "stretch"), peaks, strict=False):
        lines.append(
            f"Peak {title}: {peak['value']:.6g} at {point(peak['at'])}, at load factor "
            f"{peak['load_factor']:.6g}" + ("" if peak.get("resolved", True) else _UNRESOLVED)
        )
    return lines


def last_line(case: Case, done: bool) -> str:
    if done:
        return f"Results are in {case.folder}"
    return "Stopped at a checkpoint. Go on with --restart."
