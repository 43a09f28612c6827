"""Moved to serial.source."""

from firmware_bridge.serial.source import SerialSource as PortReader

__all__ = ["PortReader"]
