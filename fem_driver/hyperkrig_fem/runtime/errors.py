"""The errors and warnings of a solve. Bad input raises `hyperkrig.InputError` instead."""


class SolveError(RuntimeError):
    """A solve has diverged, or has reached a state that cannot be accepted. It is raised on every rank."""


class Inadmissible(SolveError):
    """The material cannot be evaluated at this state. After a trial step, the solver shortens the step."""


class OutsideDataWarning(UserWarning):
    """A converged state lies away from the data that the model was trained on."""


class OutOfMemory(MemoryError):
    """Some rank has run out of memory. It is raised on every rank."""
