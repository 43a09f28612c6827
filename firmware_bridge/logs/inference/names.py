"""Moved to logs.parsing.names."""

from firmware_bridge.logs.parsing.names import UNITS, unit_named

__all__ = ["UNITS", "unit_named"]
