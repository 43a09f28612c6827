"""The error for input that a user can mend."""


class ModelError(ValueError):
    """A battery, model or data set cannot be used. The message is one line that names the cause."""
