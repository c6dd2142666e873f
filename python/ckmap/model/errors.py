"""The exceptions and the warning that ckmap raises."""


class InputError(ValueError):
    """An argument is not what the call needs. The message names it, what was expected and what came."""


class UnmappedPositionError(InputError):
    """A position lies in a cell that the map does not hold."""


class FileFormatError(InputError):
    """A file is damaged, of another kind, from a newer ckmap, or lacks something that is needed."""


class CkmapWarning(UserWarning):
    """There is a result, but something in the data may have made it poor."""
