"""Workers on a Dask cluster. Needs the `dask` extra."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker
from distributed.client import FutureCancelledError

from app.pool.base import Bundle, Outcome, Unavailable

log = logging.getLogger(__name__)

_TIMEOUT = 2.0
_POLL = 0.5
_NO_WORKERS = "The Dask cluster is unreachable or has no workers."


class DaskCluster:
    """A `Backend`. Dask itself runs a dead worker's tasks again elsewhere."""

    grain = 2e8  # a round trip takes about 10 ms
    depth = 2

    def __init__(self, address: str) -> None:
        self.workers = 0
        self._address = address
        self._client: Any = None
        self._watcher: asyncio.Task[None] | None = None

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
            raise Unavailable(_NO_WORKERS)
        # Not `pure`: equal requests would share a task, and one leaving would cancel the other's.
        future = client.submit(bundle.__call__, pure=False)
        answer = asyncio.ensure_future(future.result())
        try:
            while not (await asyncio.wait([answer], timeout=_POLL))[0]:
                if not self.ready or self._client is not client:
                    raise Unavailable(_NO_WORKERS)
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
            async with asyncio.timeout(_TIMEOUT):
                if self._client is None or self._client.status != "running":
                    await self._disconnect()
                    self._client = Client(
                        self._address, asynchronous=True, set_as_default=False, timeout=_TIMEOUT
                    )
                    await self._client
                self.workers = sum((await self._client.nthreads()).values())
        except Exception:  # whatever the cause, the cluster cannot be used just now
            self.workers = 0
            await self._disconnect()
        if self.workers != before:
            log.warning("The Dask cluster now has %d worker threads.", self.workers)

    async def _disconnect(self) -> None:
        client, self._client, self.workers = self._client, None, 0
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _TIMEOUT)
