"""Works through batteries on every core, and keeps their order."""

import gc
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from edge.errors import UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUEUED_PER_WORKER = 4


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def collect_rarely() -> None:
    """For batch work. Importing numba and reading rows make many objects, but few cycles."""
    gc.set_threshold(100_000)


def ordered_map(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    progress: Callable[[float], None] = lambda _done: None,
    *,
    jobs: int | None = None,
    fork: bool = False,
) -> Iterator[Result]:
    """Yield `work(item)` for each item in turn; an item's error is raised in its place.

    `work` is a module's function or a `functools.partial` of one, since it goes to other
    processes. `progress` takes the share that is done. `jobs` defaults to every core.
    With `fork`, workers share what this process has loaded; it must have no other thread.
    """
    workers = min(jobs or usable_cores(), len(items))
    results = _in_processes(work, items, workers, fork) if workers > 1 else map(work, items)
    for done, result in enumerate(results, start=1):
        progress(done / len(items))
        yield result


def _in_processes(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int, fork: bool
) -> Iterator[Result]:
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork" if fork else "spawn")
    pool = ProcessPoolExecutor(workers, context, collect_rarely)
    # A short queue keeps memory flat when the results are taken slowly.
    queued: deque[Future[Result]] = deque()
    try:
        for item in items:
            with _interrupts_held():
                queued.append(pool.submit(work, item))
            if len(queued) >= workers * _QUEUED_PER_WORKER:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    except BrokenProcessPool as error:
        raise UsageError("a worker process was killed, perhaps for want of memory") from error
    except BaseException:
        # Nobody wants the work in hand any more, and shutting down would wait for it.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. A worker started in here never hears it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
