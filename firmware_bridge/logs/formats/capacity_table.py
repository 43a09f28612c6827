"""Moved to logs.capacity.reader."""

from firmware_bridge.logs.capacity.reader import (
    is_capacity_table,
    read_capacity_table,
    read_capacity_tables,
)
from firmware_bridge.logs.capacity.rows import CapacityTable

__all__ = ["CapacityTable", "is_capacity_table", "read_capacity_table", "read_capacity_tables"]
