"""When the store is backed up: soon after a start, daily, and at a clean stop."""

from edge.store.database import Database

_DAY_S = 86_400.0
_AFTER_START_S = 15.0
_AFTER_FAILURE_S = 3600.0
_DAILY_BYTES = 4e6
"""A battery's share of the writing. A larger store is copied less often."""


class BackupSchedule:
    def __init__(self, database: Database, batteries: int, now_s: float) -> None:
        self._database = database
        self._daily_bytes = _DAILY_BYTES * batteries
        self._due_s = now_s + _AFTER_START_S
        self._backed_up: int | None = None

    def back_up_if_due(self, now_s: float) -> None:
        if now_s >= self._due_s and self._has_news():
            days = max(1.0, self._size() / self._daily_bytes)
            self._due_s = now_s + (days * _DAY_S if self._back_up() else _AFTER_FAILURE_S)

    def back_up_if_changed(self) -> None:
        if self._has_news():
            self._back_up()

    def _back_up(self) -> bool:
        last = self._last_message()
        done = self._database.back_up()
        if done:
            self._backed_up = last
        return done

    def _has_news(self) -> bool:
        return self._last_message() != self._backed_up

    def _last_message(self) -> int | None:
        return self._database.query("SELECT max(number) FROM messages")[0][0]

    def _size(self) -> int:
        return self._database.query(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        )[0][0]
