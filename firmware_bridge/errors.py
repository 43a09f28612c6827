"""The error for input that a user can mend."""


class BridgeError(ValueError):
    """A port, frame or file cannot be used. The message is one line that names the cause."""


class LinkError(BridgeError):
    """A source's link cannot be opened, or is lost."""
