"""The panels, colours and bands that all figures share."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.model import Model

COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#555555",
    "#8b6d3f",
    "#7b3fa0",
)
"""Nine colours, one for each component of a stress."""
STRESS_NAMES = {
    "S": "second Piola–Kirchhoff stress",
    "P": "nominal stress",
    "cauchy": "true stress",
}


def panel(figure: Figure, rows: int, number: int) -> Axes:
    """Add a panel to a figure that has three to a line. `number` counts from 0."""
    axes = figure.add_subplot(rows, 3, number + 1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    return axes


def figure_of(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with this many panels."""
    rows = math.ceil(count / 3)
    figure = Figure((10.5, 3.0 * rows), layout="constrained")
    return figure, [panel(figure, rows, number) for number in range(count)]


def band(
    axes: Axes, x: Array, mean: Array, deviation: Array, colour: str, label: str | None = None
) -> None:
    """Plot a mean with its 95 % band."""
    axes.plot(x, mean, color=colour, label=label, linewidth=1.3)
    low, high = mean - 1.96 * deviation, mean + 1.96 * deviation
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)


def name_stress(axes: Axes, name: str, model: Model) -> None:
    """Label the vertical axis, with the unit of the model's stress."""
    axes.set_ylabel(f"{name} [{model.data.unit}]" if model.data.unit else name, parse_math=False)
