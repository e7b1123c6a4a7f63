"""The errors and warnings that a program may want to catch."""


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message names the place."""


class ConvergenceWarning(UserWarning):
    """The sampler's diagnostics say that a fit should not be trusted yet."""


class GridWarning(UserWarning):
    """A process's grid is too coarse for its parameters, or a series leaves it."""
