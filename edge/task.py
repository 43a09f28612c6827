"""A thread of the daemon, which shows the watchdog that it is alive."""

import threading
import time
from abc import ABC, abstractmethod


class Task(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.failure: BaseException | None = None
        """What ended the thread. The daemon then stops, for systemd to start it again."""
        self._stopping = threading.Event()
        self._beat_s = time.monotonic()
        self._thread = threading.Thread(target=self._guard, name=name, daemon=True)

    @abstractmethod
    def _work(self) -> None:
        """Run until `_stopping` is set, calling `_beat` in each round."""

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, deadline_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(deadline_s - time.monotonic(), 0))

    def stalled_s(self) -> float:
        return time.monotonic() - self._beat_s

    def _beat(self) -> None:
        self._beat_s = time.monotonic()

    def _guard(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self.failure = error
