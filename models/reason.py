"""Why a figure is missing or doubtful."""

from msgspec import Struct


class Reason(Struct, frozen=True):
    code: str
    """A stable word for programs: the `reason_code` of a `health` message."""
    text: str
    """A sentence for people, which any release may reword."""
