"""The code that runs inside a worker process."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import MutableSequence
from concurrent.futures import ThreadPoolExecutor, wait

import engine
from app.pool.base import Bundle, Outcome
from engine import hosting

PULSE, CANCELLED = 0, 1  # places in the memory that a worker shares with the server

_shared: MutableSequence[int] = [0, 0]


def initialise(shared: MutableSequence[int]) -> None:
    global _shared
    _shared = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    logging.getLogger("engine.kernels").disabled = True  # the parent has said it
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def warm_up() -> None:
    """Pay for imports, kernels and tables before the first request does."""
    with ThreadPoolExecutor(1) as thread:
        loading = thread.submit(hosting.warm_up, load=True)
        while not wait([loading], timeout=1).done:
            _pulse()  # compiling is no hang
        loading.result()
    model = engine.Heston(s0=1, v0=0.04, r=0, kappa=1, theta=0.04, sigma=0.5, rho=-0.5)
    engine.price(model, engine.European(option="call", strike=1, maturity=1), epsilon=0.01, seed=0)
    engine.calibrate([engine.Quote(maturity=1, strike=1, volatility=0.2)], s0=1)


def run(bundle: Bundle) -> Outcome:
    return bundle(_pulse)


def _pulse() -> bool:
    _shared[PULSE] += 1
    return bool(_shared[CANCELLED])
