"""Workers on a Dask cluster. Needs the `dask` extra."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker
from distributed.client import FutureCancelledError

from app.pool import cluster_tasks
from app.pool.base import Bundle, Outcome, Unavailable

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 2.0
_SILENT_SECONDS = 15.0  # a scheduler that is merely busy answers within this
_POLL = 0.5
_IMPORT_ERRORS = ("ModuleNotFoundError", "ImportError", "AttributeError")
_NO_WORKERS = "The Dask cluster is unreachable or has no workers."
_NO_PACKAGE = "The Dask {} cannot load mlmc-pricer. Install the same version there, and restart it."


def _lacks_package(error: Exception) -> bool:
    # Dask hands some remote errors back as a plain Exception that quotes them.
    return repr(error).removeprefix("Exception(").lstrip("\"'").startswith(_IMPORT_ERRORS)


class DaskCluster:
    """A `Backend`. Dask itself runs a dead worker's tasks again elsewhere."""

    grain = 2e8  # a round trip takes about 10 ms
    depth = 2

    def __init__(self, address: str) -> None:
        self.fault = _NO_WORKERS
        self._address = address
        self._client: Any = None
        self._usable = False  # whether the scheduler has the package
        self._warming: dict[str, asyncio.Task[bool]] = {}  # by address
        self._threads: dict[str, int] = {}  # of the workers that are warm
        self._watcher: asyncio.Task[None] | None = None

    @property
    def workers(self) -> int:
        return sum(self._threads.values())

    @property
    def ready(self) -> bool:
        return self.workers > 0

    async def start(self) -> None:
        await self._look()
        self._watcher = asyncio.create_task(self._watch())

    async def stop(self) -> None:
        if self._watcher:
            self._watcher.cancel()
            await asyncio.gather(self._watcher, return_exceptions=True)
        await self._disconnect()

    async def execute(self, bundle: Bundle) -> Outcome:
        client = self._client
        if not self.ready or client.status != "running":
            raise Unavailable(self.fault)
        warm = list(self._threads)
        # Not `pure`: equal requests would share a task, and one leaving would cancel the other's.
        future = client.submit(cluster_tasks.run, bundle, pure=False, workers=warm)
        answer = asyncio.ensure_future(future.result())
        try:
            while not (await asyncio.wait([answer], timeout=_POLL))[0]:
                if self._threads.keys().isdisjoint(warm) or self._client is not client:
                    raise Unavailable(self.fault)
            outcome: Outcome = answer.result()
        except (KilledWorker, OSError, FutureCancelledError) as error:
            raise Unavailable("The Dask cluster lost this request's work.") from error
        finally:
            answer.cancel()
            future.release()
        return outcome

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_POLL)
            await self._look()

    async def _look(self) -> None:
        before = self.workers
        try:
            async with asyncio.timeout(_SILENT_SECONDS):
                if self._client is None or self._client.status != "running":
                    await self._connect()
                threads = await self._client.nthreads()
                if self._usable:
                    self._adopt(threads)
        except Exception:  # whatever the cause, the cluster cannot be used just now
            await self._disconnect()
        if self.workers != before:
            log.warning("The Dask cluster now has %d worker threads.", self.workers)

    async def _connect(self) -> None:
        await self._disconnect()
        self._client = Client(
            self._address, asynchronous=True, set_as_default=False, timeout=_CONNECT_SECONDS
        )
        await self._client
        try:
            self._usable = await self._client.run_on_scheduler(cluster_tasks.is_installed)
        except Exception as error:
            if not _lacks_package(error):
                raise
            self._complain(_NO_PACKAGE.format("scheduler"))

    def _adopt(self, threads: dict[str, int]) -> None:
        """A worker counts once it is warm, so that no request's time limit pays for that."""
        for at in self._warming.keys() - threads.keys():
            self._warming.pop(at).cancel()
        for at in threads.keys() - self._warming.keys():
            self._warming[at] = asyncio.create_task(self._warm(at))
        done = {at: task.result() for at, task in self._warming.items() if task.done()}
        self._threads = {at: threads[at] for at, warm in done.items() if warm}
        if all(done.values()):
            self.fault = _NO_WORKERS
        else:
            self._complain(_NO_PACKAGE.format("worker"))

    async def _warm(self, address: str) -> bool:
        """Whether it has the package. A task that a worker cannot unpickle would end it."""
        while True:
            try:
                await self._client.run(cluster_tasks.is_installed, workers=[address])
                await self._client.submit(cluster_tasks.warm_up, workers=[address], pure=False)
            except Exception as error:
                if _lacks_package(error):
                    return False
                await asyncio.sleep(_POLL)  # it is busy, or is leaving and this will be cancelled
            else:
                return True

    def _complain(self, fault: str) -> None:
        if fault != self.fault:
            log.error(fault)
        self.fault = fault

    async def _disconnect(self) -> None:
        client, self._client, self.fault = self._client, None, _NO_WORKERS
        for warming in self._warming.values():
            warming.cancel()
        self._usable, self._warming, self._threads = False, {}, {}
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _CONNECT_SECONDS)
