"""Moved to bms_fields."""

from firmware_bridge.bms_fields import BmsFields, as_sample

__all__ = ["BmsFields", "as_sample"]
