"""`Model.plot`: a model against its data, in a figure that scripts and notebooks both show."""

import math

from matplotlib import pyplot
from matplotlib.figure import Figure

from hyperkrig.models.model import Model
from hyperkrig.report import plots
from hyperkrig.report.drawing import panel
from hyperkrig.report.memory import material_plots
from hyperkrig.report.scores import Score


class ShownOnce(Figure):
    """A figure of pyplot's that a notebook shows once, also when it is the value of a cell."""

    def _repr_mimebundle_(self, **options: object) -> dict[str, object]:
        # Otherwise the notebook shows pyplot's open figures again, after the cell.
        pyplot.close(self)
        return {}


def overview(model: Model) -> Figure:
    """Plot the model against each set of its data, then its memory, above three standard tests."""
    scores = Score.of_training(model)[: plots.MOST_PANELS]
    of_memory = material_plots.panel_count(model)
    first = len(scores)
    rows = math.ceil((first + of_memory) / 3)
    size = 10.5, 3.0 * (rows + 1)
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    panels = [panel(figure, rows + 1, k) for k in range(len(scores))]
    plots.draw_scores(panels, scores, model.info.get("cleaning", {}).get("left_out", {}))
    if of_memory:
        panels = [panel(figure, rows + 1, first + k) for k in range(of_memory)]
        material_plots.draw(panels, model, scores)
    plots.draw_paths([panel(figure, rows + 1, 3 * rows + k) for k in range(3)], model)
    return figure
