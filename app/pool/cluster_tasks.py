"""The code that runs on a Dask cluster. Its scheduler and its workers all import this."""

from distributed import get_worker

from app.pool.base import Bundle, Outcome
from app.pool.worker import warm_up

__all__ = ["is_installed", "run", "warm_up"]


def is_installed() -> bool:
    return True


def run(bundle: Bundle) -> Outcome:
    # Dask cannot stop a thread. It marks a task that nobody waits for, and lets it run on.
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return bundle(lambda: task.state == "cancelled")
