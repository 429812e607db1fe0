"""The one exception family. A message names the input, the cause and, where there is one, the remedy."""


class CoverdexError(Exception):
    """Anything Coverdex can explain in one line."""


class InputError(CoverdexError):
    """A recording, list or annotation that cannot be used. Other inputs of a batch still can."""


class TooLongError(InputError):
    """A recording past the limit on duration."""


class UsageError(CoverdexError):
    """A request that cannot be carried out as it was put: an unknown name, a value out of range."""
