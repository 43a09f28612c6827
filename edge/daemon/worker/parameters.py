"""The worker's tuned values."""

from msgspec import Struct


class WorkerParameters(Struct, frozen=True, kw_only=True):
    idle_s: float = 10.0
    """An idle worker is kept this long, so that a burst of cycles starts only one."""
    heartbeat_s: float = 1.0
    silence_s: float = 20.0
    """A worker without a heartbeat for this long has hung. Each attempt allows as much again."""
    attempts: int = 3
    """Workers that may fail on one job before it is put off."""
    longest_job_s: float = 900.0
    """Room for a Pi Zero to compile every kernel."""
    hand_over_bytes: float = 195e6
    """A worker that has grown past this while compiling makes way for a fresh one."""
    hand_overs: int = 12
    """The most for one job, since without a cache the next worker would get no further."""


WORKER = WorkerParameters()
