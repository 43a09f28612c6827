"""Starts the shared worker when a job comes, replaces it if it fails, and ends it when idle."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import msgspec

import edge
from edge.daemon.worker.parameters import WORKER
from edge.daemon.worker.server import (
    HANDED_OVER,
    LOAD_ONLY,
    MAY_HAND_OVER,
    MUST_FINISH,
    Reply,
    receive_frame,
    send_frame,
)
from edge.pipeline.jobs import Job, Restatement, Result

log = logging.getLogger(__name__)


class WorkerError(Exception):
    """The job was not done. It changed nothing, so it may be tried again."""


class WorkerLink:
    """Any thread may call it; jobs run one at a time."""

    def __init__(self) -> None:
        self.failures = 0
        self._turn = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._link: socket.socket | None = None
        self._used_s = 0.0
        self._closed = False

    def analyse(
        self, job: Job | Restatement, still_waiting: Callable[[], None] = lambda: None
    ) -> Result:
        while not self._turn.acquire(timeout=1):
            still_waiting()
        try:
            reply = self._ask_until_answered(msgspec.msgpack.encode(job), still_waiting)
        finally:
            self._used_s = time.monotonic()
            self._turn.release()
        if reply.result is None:
            raise WorkerError(reply.error)
        return reply.result

    def end_if_idle(self) -> None:
        if self._process and self._turn.acquire(blocking=False):
            try:
                if time.monotonic() - self._used_s >= WORKER.idle_s:
                    self._end()
            finally:
                self._turn.release()

    def close(self) -> None:
        """Fail the job in hand, and every later one."""
        self._closed = True
        while not self._turn.acquire(timeout=0.05):
            if process := self._process:
                process.kill()
        self._end()
        self._turn.release()

    def _ask_until_answered(self, job: bytes, still_waiting: Callable[[], None]) -> Reply:
        attempt, modes = 1, [LOAD_ONLY, *[MAY_HAND_OVER] * WORKER.hand_overs, MUST_FINISH]
        while attempt <= WORKER.attempts:
            if self._closed:
                return Reply(error="the daemon is stopping")
            try:
                link = self._link or self._start(modes[0])
                return self._ask(link, job, WORKER.silence_s * attempt, still_waiting)
            except (OSError, msgspec.DecodeError) as error:
                if self._end() == HANDED_OVER and len(modes) > 1:
                    del modes[0]
                elif not self._closed:
                    attempt += 1
                    self.failures += 1
                    fate = "hung" if isinstance(error, TimeoutError) else f"died ({error})"
                    log.warning("the worker %s; its job is kept", fate)
        return Reply(error=f"the worker failed {WORKER.attempts} times running")

    def _ask(
        self, link: socket.socket, job: bytes, silence_s: float, still_waiting: Callable[[], None]
    ) -> Reply:
        link.settimeout(silence_s)
        still_waiting()
        send_frame(link, job)
        deadline_s = time.monotonic() + WORKER.longest_job_s
        while not (frame := receive_frame(link)):
            still_waiting()
            if time.monotonic() > deadline_s:
                self._end()
                return Reply(error=f"the job took more than {WORKER.longest_job_s:g} s")
        return msgspec.msgpack.decode(frame, type=Reply)

    def _start(self, mode: str) -> socket.socket:
        self._link, far_end = socket.socketpair()
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "edge.daemon.worker.server", mode],
                stdin=far_end.fileno(),
                # Python imports from the working folder first: make that this very installation.
                cwd=Path(edge.__file__).parent.parent,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            )
        return self._link

    def _end(self) -> int | None:
        """The worker's exit status, if there was one."""
        process, link, self._process, self._link = self._process, self._link, None, None
        if link:
            link.close()
        if process:
            process.kill()
            # A process stuck in the kernel on a failing disk cannot be waited for.
            with contextlib.suppress(subprocess.TimeoutExpired):
                return process.wait(timeout=5)
        return None
