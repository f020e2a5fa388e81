"""Worker processes that last for one piece of work, at a terminal or in a script."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, MutableSequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import NamedTuple

from app.pool import worker

# A fork starts at once, while a new interpreter spends a second on its imports.
FORKS = sys.platform == "linux"
_MOST_WORKERS = 60  # Windows can wait for no more
_HIRING = threading.Lock()  # so that two threads can tell their processes apart


class Crew(NamedTuple):
    size: int
    pool: ProcessPoolExecutor | None = None  # if none, this process does the work


@contextmanager
def hired(size: int, shared: MutableSequence[int] | None = None) -> Iterator[Crew]:
    """Enter it before any thread starts, such as a progress bar's. `shared` is `worker`'s."""
    size = min(size, _MOST_WORKERS)
    if size < 2 or multiprocessing.current_process().daemon:  # which may have no children
        yield Crew(1)
        return
    context = multiprocessing.get_context("fork" if FORKS else "spawn")
    with ExitStack() as dismissal:
        gc.freeze()  # or each worker's collector would walk, and so copy, all that it inherits
        dismissal.callback(gc.unfreeze)
        pool = ProcessPoolExecutor(size, context, worker.initialise, (shared or [0, 0],))
        dismissal.callback(pool.shutdown, cancel_futures=True)
        with _HIRING, _holding_ctrl_c(), _hiding_the_script():
            others = set(multiprocessing.active_children())
            try:
                for _ in range(size):
                    pool.submit(os.getpid)  # starts the processes
            finally:
                for process in set(multiprocessing.active_children()) - others:
                    dismissal.callback(process.kill)
        yield Crew(size, pool)


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """A worker that had not yet begun to ignore it would print a traceback."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _hiding_the_script() -> Iterator[None]:
    """A new interpreter would run it again, and no task needs anything from it."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = script if FORKS else ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
