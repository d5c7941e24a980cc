"""The failures that a caller can tell apart."""


class InputError(ValueError):
    """A case, mesh or table is wrong. The message names the cause and the fix. Exit status 2."""


class SolveError(RuntimeError):
    """A solve did not converge or could not go on. Exit status 1."""


class MachineError(SolveError):
    """This machine cannot solve any case, as with no compiler. Other ranks may be fine."""


class ModelWarning(UserWarning):
    """The run goes on, but its result may be inaccurate or outside the model's range."""
