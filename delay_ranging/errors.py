"""The error that bad input raises anywhere in the package."""


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the place and the cause."""
