"""The errors and warnings of a solve. Bad input raises `hyperkrig.InputError` instead."""


class SolveError(RuntimeError):
    """A solve has diverged, or has reached a state that cannot be accepted. It is raised on every rank.

    Attributes:
        result: From `solve`, the `Result` of the steps that converged. Otherwise None.
    """

    result: object = None


class Inadmissible(SolveError):
    """The material cannot be evaluated at this state. After a trial step, the solver shortens the step."""


class Interrupted(KeyboardInterrupt):
    """A job has ended after a signal. It is raised on every rank.

    Attributes:
        result: The `Result` of the steps that converged, or None if the job had not got to them.
    """

    def __init__(self, result: object) -> None:
        super().__init__("The job was stopped.")
        self.result = result


class SolveWarning(UserWarning):
    """A check of a job's answer has failed."""


class OutsideDataWarning(UserWarning):
    """A converged state lies away from the data that the model was trained on."""


class OutOfMemory(MemoryError):
    """Some rank has run out of memory. It is raised on every rank."""
