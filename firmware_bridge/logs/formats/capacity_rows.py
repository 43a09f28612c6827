"""Moved to logs.capacity.rows."""

from firmware_bridge.logs.capacity.rows import CapacityRow, CapacityTable, Measurement

__all__ = ["CapacityRow", "CapacityTable", "Measurement"]
