"""An estimate of the discretisation error of a job's probes and reactions."""

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record, Remarks


def add_mesh_error(newton: Newton, quantities: Quantities, steps: list[Record]) -> Remarks:
    """Add the estimate to the last record, for the job's current and last state. Collective."""
    return Remarks([], {})
