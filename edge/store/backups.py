"""When the store is backed up: soon after a start, daily, and at a clean stop."""

from edge.store.parameters import STORE
from edge.store.store import Store
from models.units import DAY_S


class BackupSchedule:
    def __init__(self, store: Store, batteries: int, now_s: float) -> None:
        self._database, self._outbox = store.database, store.outbox
        self._daily_bytes = STORE.backup_bytes_a_day * batteries
        has_backup = store.database.folder.backups[0].exists()
        self._due_s = now_s + (STORE.backup_after_start_s if has_backup else 0)
        self._backed_up = 0

    def back_up_if_due(self, now_s: float) -> None:
        if now_s >= self._due_s and self._has_new_messages():
            days = max(1.0, self._size() / self._daily_bytes)
            self._due_s = now_s + (days * DAY_S if self._back_up() else STORE.backup_retry_s)

    def back_up_if_changed(self) -> None:
        if self._has_new_messages():
            self._back_up()

    def _back_up(self) -> bool:
        last = self._outbox.last_number()
        done = self._database.back_up()
        if done:
            self._backed_up = last
        return done

    def _has_new_messages(self) -> bool:
        return self._outbox.last_number() != self._backed_up

    def _size(self) -> int:
        return self._database.query(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        )[0][0]
