"""The report as one HTML file that needs nothing else."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from hyperkrig.display import PLAIN, paragraph, percent, table
from hyperkrig.models.model import is_isochoric
from hyperkrig.report import plots
from hyperkrig.report.findings import Findings
from hyperkrig.report.memory import constants, material_plots

_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 0.3rem } p { margin: 0.3rem 0 0.8rem }
table { border-collapse: collapse } td, th { padding: 0.2rem 1.5rem 0.2rem 0 }
th { border-bottom: 1px solid #999 }
"""
_STYLE = """
.hyperkrig img { width: 100% } .hyperkrig ul { list-style: none; padding: 0 }
.hyperkrig li { margin: 0.3rem 0; padding: 0.4rem 0.8rem; border-left: 5px solid #009e73;
                color: #1c1c1c; background: #f0f8f5 }
.hyperkrig li.warning { border-color: #d55e00; background: #fdf1e8 }
"""
"""The rules that go with the report into a notebook, where they must leave the rest alone."""


def render(findings: Findings, title: str) -> str:
    """Return the report as a page."""
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_PAGE_STYLE}</style>\n<h1>{escape(title)}</h1>"
        f"{fragment(findings)}</html>\n"
    )


def fragment(findings: Findings) -> str:
    """Return the report as an element of a page: the verdict, and then tables and embedded plots."""
    model = findings.model
    opening = {True: "<li>", False: '<li class="warning"><b>Warning.</b> '}
    verdict = "".join(f"{opening[good]}{escape(text)}</li>" for good, text in findings.verdict())
    facts = [f"{model.settings.method} method", repr(model.symmetry)]
    if is_isochoric(model):
        facts.append("incompressible")
    if model.has_energy:
        facts.append(f"estimated noise {model.noise.std:.2g}")
    if model.data.unit:
        facts.append(f"stress in {model.data.unit}")
    scores = [
        (s.name, s.role, len(s.data), percent(s.error), percent(1 - s.inside.mean()))
        for s in findings.scores
    ]
    losses = [f"{limit}" for limit in findings.limits if limit.lost is not None]
    shown = f" The first {plots.MOST_PANELS} are shown." if len(scores) > plots.MOST_PANELS else ""
    relaxed = " They are of the relaxed, virgin material." * model.has_memory
    if model.has_memory:
        shown += " The model follows each history in order, from a virgin specimen."
    sections = {
        "Errors": paragraph("‖predicted − measured‖ / ‖measured‖, in the measure of the data.")
        + table(("Data", "Role", "Rows", "Error", "Outside the training data"), scores),
        "Against the data": paragraph(
            "Dots are data and lines are the model. Bands hold the stress of a specimen with 95 % "
            "probability, without the noise of a measurement. Grey marks states outside the training data."
            + shown
        )
        + _image(plots.against_data(findings), "The model against each set of data"),
        "Memory": _memory(findings) if model.has_memory else "",
        "Into and beyond the data": paragraph(
            f"Tests along x, with traction-free lateral faces.{relaxed}"
        )
        + _image(plots.standard_paths(findings), "Three standard curves with their bands"),
        "Coverage of invariant space": _image(plots.coverage(findings), "Where the data lie"),
        "Stability": paragraph(
            "Where strong ellipticity is lost, deformation can localise and a solve depends on its mesh. "
            + (f"It is lost in {'; '.join(losses)}." if losses else "It holds on every path shown.")
            + " The paths are those of the relaxed, virgin material." * model.has_memory
        )
        + _image(plots.stable_ranges(findings), "Stability along the standard paths"),
        "Small-strain moduli" + " of the relaxed, virgin material" * model.has_memory: table(
            ("Constant", "Value"), ((k, f"{v:.4g}") for k, v in findings.moduli().items())
        ),
    }
    notes = "".join(map(paragraph, findings.notes))
    body = "".join(f"<h2>{name}</h2>{content}\n" for name, content in sections.items() if content)
    return (
        f'<div class="hyperkrig {PLAIN}"><style>{_STYLE}</style>{paragraph(" · ".join(facts))}'
        f"<ul>{verdict}</ul>{notes}\n{body}</div>"
    )


def _memory(findings: Findings) -> str:
    """Return the section on a model's memory: what it predicts, and its constants."""
    model = findings.model
    grey = " Grey marks frequencies and times that no test saw." * model.viscoelastic
    return (
        paragraph(f"The model's predictions, with 95 % bands.{grey}")
        + _image(material_plots.figure(model, findings.scores), "The memory of the material")
        + constants.tables(model)
    )


def _image(figure: Figure, description: str) -> str:
    """Return an image tag that holds the figure as a PNG."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'
