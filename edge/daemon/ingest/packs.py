"""Finds a pack's history, wherever on the gateway the pack was last attached."""

import logging
import threading
import time
from collections.abc import Callable, Collection

from msgspec.structs import replace

from edge.daemon.ingest.parameters import INGEST
from edge.store.records import History
from edge.store.store import Store

log = logging.getLogger(__name__)


class PackRegistry:
    """One battery at a time holds a history.

    When a second battery reports the same pack, either the pack has moved, and the holder falls
    silent or reports another; or two BMSs have one serial number, and the holder reports it again.
    """

    def __init__(self, store: Store, batteries: Collection[str]) -> None:
        self._store = store
        self._batteries = batteries
        self._lock = threading.Lock()
        self._wanted: set[str] = set()
        self._heard_s: dict[str, float] = {}

    def note_heard(self, history: History, monotonic_s: float) -> None:
        self._heard_s[history.id] = monotonic_s

    def is_wanted(self, history: History) -> bool:
        """If so, a holder that has fallen silent should let it go."""
        return history.id in self._wanted

    def claim(self, battery: str, pack_id: str, wait: Callable[[], None]) -> History | None:
        """The pack's history, now attached to this battery; None if it needs a new one."""
        asked_s = time.monotonic()
        while True:
            with self._lock:
                if not (history := self._find(battery, pack_id)):
                    return None
                holder = history.battery
                held = history.standing == "attached" and holder in self._batteries
                if holder == battery or not held:
                    return self._take(history, battery)
                if self._heard_s.get(history.id, 0) > asked_s + INGEST.in_transit_s:
                    self._wanted.discard(history.id)
                    log.warning(
                        "%s: %s also reports the pack %s; each keeps a history of its own",
                        battery,
                        holder,
                        pack_id,
                    )
                    return None
                self._wanted.add(history.id)
            wait()

    def _find(self, battery: str, pack_id: str) -> History | None:
        known = [
            history
            for history in self._store.histories()
            if history.pack_id == pack_id and history.standing != "reset"
        ]
        own = [history for history in known if history.battery == battery]
        return (own or known)[-1] if known else None

    def _take(self, history: History, battery: str) -> History:
        if history.battery != battery:
            log.warning(
                "%s: pack %s has moved here from %s, with its history. If two adapters have "
                "swapped names, mend each port in the settings",
                battery,
                history.pack_id,
                history.battery,
            )
        self._wanted.discard(history.id)
        history = replace(history, battery=battery, standing="attached")
        self._store.save_history(history)
        return history
