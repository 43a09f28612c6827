"""The process that does the once-a-cycle work, so that numpy and numba are not resident.

It speaks MessagePack over a socket, each frame after its length. While it works it sends empty
frames, by which the daemon tells a long compilation from a hang.
"""

import gc
import os
import resource
import signal
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from functools import cache

import msgspec
from msgspec import Struct

from edge.daemon.worker.parameters import WORKER
from edge.pipeline.jobs import Job, Restatement, Result

LOAD_ONLY, MAY_HAND_OVER, MUST_FINISH = "--load-only", "--may-hand-over", "--must-finish"
"""How a worker meets a kernel that is not in the cache: see the package's overview."""
HANDED_OVER = 75
"""The exit status of a worker that leaves a compilation, or the rest of one, to a fresh one."""

_LENGTH = struct.Struct(">I")


class Reply(Struct, frozen=True):
    result: Result | None = None
    error: str = ""


def send_frame(link: socket.socket, body: bytes) -> None:
    link.sendall(_LENGTH.pack(len(body)) + body)


def receive_frame(link: socket.socket) -> bytes:
    """Raises `OSError` when the other end has gone."""
    (length,) = _LENGTH.unpack(_receive(link, _LENGTH.size))
    return _receive(link, length)


def _receive(link: socket.socket, count: int) -> bytes:
    parts = []
    while count:
        if not (part := link.recv(min(count, 1 << 16))):
            raise ConnectionResetError("the other end has closed")
        parts.append(part)
        count -= len(part)
    return b"".join(parts)


class _Server:
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._sending = threading.Lock()
        self._busy = False

    def serve(self) -> None:
        threading.Thread(target=self._beat, daemon=True).start()
        while True:
            job = receive_frame(self._link)
            self._busy = True
            reply = msgspec.msgpack.encode(_answer(job))
            with self._sending:
                self._busy = False
                send_frame(self._link, reply)

    def _beat(self) -> None:
        while True:
            time.sleep(WORKER.heartbeat_s)
            with self._sending:
                try:
                    if self._busy:
                        send_frame(self._link, b"")
                except OSError:
                    # The daemon is gone, and with it anyone who would stop this process.
                    os._exit(0)


@cache
def _analyser() -> Callable[[Job | Restatement], Result]:
    """Imported late: the daemon shares this module, and heartbeats must cover a slow import."""
    # Imports make many objects and hardly any garbage.
    gc.disable()
    from numba.core import event

    from edge.pipeline.analysis import Analyst
    from edge.pipeline.restatement import restate

    class Compilations(event.Listener):  # type: ignore[misc]
        def on_start(self, _event: object) -> None:
            _hand_over_if_due()

        def on_end(self, _event: object) -> None:
            pass

    event.register("numba:compile", Compilations())
    gc.freeze()
    gc.enable()
    analyst = Analyst()
    return lambda job: analyst.analyse(job) if isinstance(job, Job) else restate(job)


def _hand_over_if_due() -> None:
    gc.collect()
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    if LOAD_ONLY in sys.argv or (MAY_HAND_OVER in sys.argv and peak_bytes > WORKER.hand_over_bytes):
        os._exit(HANDED_OVER)


def _answer(job: bytes) -> Reply:
    try:
        return Reply(_analyser()(msgspec.msgpack.decode(job, type=Job | Restatement)))
    except Exception as error:
        return Reply(error=f"{type(error).__name__}: {error}")


def main() -> None:
    # A signal to the whole group is for the daemon, which may have a last cycle to finish.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if LOAD_ONLY in sys.argv:
        # Cached kernels are optimised already, and LLVM's optimiser would take 10 MB.
        os.environ["NUMBA_OPT"] = "0"
    # numba imports these wherever they are installed, at a cost of 13 MB, but needs none of them.
    sys.modules.update(dict.fromkeys(("scipy", "yaml", "coverage")))  # type: ignore[arg-type]
    try:
        _Server(socket.socket(fileno=sys.stdin.fileno())).serve()
    except OSError:
        # Nothing is left to save, and unloading numba takes longer than a job.
        os._exit(0)


if __name__ == "__main__":
    main()
