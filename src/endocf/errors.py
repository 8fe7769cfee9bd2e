"""The exception and the warnings that users can catch."""


class InputError(ValueError):
    """A file, formula, column or option cannot be used. The message names the cause."""


class EndocfWarning(UserWarning):
    """The fit went through, but something about it needs a look.

    Attributes
    ----------
    code : str
        That of its `Finding`, for the warnings of `fit` and `Result.bounds`; otherwise empty.
    """

    code = ""


class WeakIdentificationWarning(EndocfWarning):
    """The control function is nearly collinear with the regressors, so intervals may not cover."""


class ModelWarning(EndocfWarning):
    """The data speak against an assumption of the method, so the estimate may be biased."""
