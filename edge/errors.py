"""The error for input that a user can mend."""


class UsageError(ValueError):
    """A setting, flag or stored file cannot be used. The message is one line naming the cause."""
