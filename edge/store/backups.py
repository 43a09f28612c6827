"""When the store is backed up: soon after a start, daily, and at a clean stop."""

from edge.store.store import Store

_DAY_S = 86_400.0
_AFTER_START_S = 60.0
_AFTER_FAILURE_S = 3600.0
_DAILY_BYTES = 4e6
"""A battery's share of the writing. A larger store is copied less often."""


class BackupSchedule:
    def __init__(self, store: Store, batteries: int, now_s: float) -> None:
        self._database, self._outbox = store.database, store.outbox
        self._daily_bytes = _DAILY_BYTES * batteries
        # With a backup in hand, a daemon that keeps restarting should not keep making more.
        self._due_s = now_s + (_AFTER_START_S if store.database.folder.backups[0].exists() else 0)
        self._backed_up = 0

    def back_up_if_due(self, now_s: float) -> None:
        if now_s >= self._due_s and self._has_news():
            days = max(1.0, self._size() / self._daily_bytes)
            self._due_s = now_s + (days * _DAY_S if self._back_up() else _AFTER_FAILURE_S)

    def back_up_if_changed(self) -> None:
        if self._has_news():
            self._back_up()

    def _back_up(self) -> bool:
        last = self._outbox.last_number()
        done = self._database.back_up()
        if done:
            self._backed_up = last
        return done

    def _has_news(self) -> bool:
        return self._outbox.last_number() != self._backed_up

    def _size(self) -> int:
        return self._database.query(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        )[0][0]
