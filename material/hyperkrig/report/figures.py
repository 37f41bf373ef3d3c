"""`Model.plot`: a model against its data, in a figure that scripts and notebooks both show."""

import math

from matplotlib import pyplot
from matplotlib.figure import Figure

from hyperkrig.models.model import Model
from hyperkrig.report import plots
from hyperkrig.report.scores import Score


class ShownOnce(Figure):
    """A figure of pyplot's that a notebook shows once, also when it is the value of a cell."""

    def _repr_mimebundle_(self, **options: object) -> dict[str, object]:
        pyplot.close(
            self
        )  # Otherwise the notebook shows pyplot's open figures again, after the cell.
        return {}


def overview(model: Model) -> Figure:
    """Plot the model against each set of its data, above three standard tests."""
    scores = Score.of_training(model)[: plots.MOST_PANELS]
    rows = math.ceil(len(scores) / 3)
    size = 10.5, 3.0 * (rows + 1)
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    panels = [plots.panel(figure, rows + 1, k) for k in range(len(scores))]
    plots.draw_scores(panels, scores, model.info.get("cleaning", {}).get("left_out", {}))
    plots.draw_paths([plots.panel(figure, rows + 1, 3 * rows + k) for k in range(3)], model)
    return figure
