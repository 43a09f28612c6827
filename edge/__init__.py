"""fadewatch. Its interface is its commands and messages; names not listed here are internal."""

__version__ = "0.1.0"

__all__ = ["__version__"]
