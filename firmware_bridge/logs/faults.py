"""Moved to logs.errors."""

from firmware_bridge.logs.errors import INCOMPLETE

__all__ = ["INCOMPLETE"]
