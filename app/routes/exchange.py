"""One request on a pricing route, from its bytes to its answer."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

from fastapi import Request, Response
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from app import intake
from app.feasibility import refuse_if_hopeless
from app.operations import Operation, translated_errors
from app.pool.runner import Runner
from app.problems import Problem
from app.routes.answers import Deferred, Emit, open_stream, problem_response
from app.schemas.requests import SimulationRequest
from app.schemas.responses import Progress
from app.service import Service
from engine.hosting import Pricing

T = TypeVar("T")

_UPLOAD_SECONDS = 10
_SMALL = 2**12  # bytes
# Requests are read, and answers written, off the event loop. Large ones take turns: that bounds
# their memory, and each busy thread lengthens the loop's wait for the interpreter.
_SMALL_LANE, _LARGE_LANE = ThreadPoolExecutor(2), ThreadPoolExecutor(1)


async def exchange(request: Request, operation: Operation, *, stream: bool = False) -> Response:
    service: Service = request.app.state.service
    _check_headers(request)
    service.check_room()  # before the upload, so that a refusal is cheap
    try:
        body = await _read(request)
    except ClientDisconnect:
        return Response(status_code=499)
    return Deferred(_Exchange(service, request, operation, body, stream).answer)


def _check_headers(request: Request) -> None:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json" and not media_type.endswith("+json"):
        raise Problem(415, "Send JSON, with the header 'Content-Type: application/json'.")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "Send the JSON uncompressed, with no 'Content-Encoding' header.")
    if float(request.headers.get("content-length", 0)) > intake.MAX_BODY:
        raise intake.too_large()


async def _read(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > intake.MAX_BODY:
                    raise intake.too_large()
    except TimeoutError:
        detail = f"The body did not arrive within {_UPLOAD_SECONDS} seconds."
        raise Problem(408, detail, headers={"Connection": "close"}) from None
    return bytes(body)


class _Exchange:
    def __init__(
        self, service: Service, request: Request, operation: Operation, body: bytes, stream: bool
    ) -> None:
        self._service, self._operation, self._body, self._stream = service, operation, body, stream
        self._arrival: float = request.state.arrival
        self._log: dict[str, Any] = request.state.log
        self._emit: Emit | None = None

    async def answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            with translated_errors(), ExitStack() as admission:
                text = await self._work(admission, send)
        except Problem as problem:
            self._log["problem"] = problem.details.detail
            if self._emit:
                return await self._emit("error", problem.json())
            return await problem_response(problem)(scope, receive, send)
        except Exception:
            if self._emit:
                await self._emit("error", Problem.internal(self._log["request_id"]).json())
            raise
        if self._emit:
            return await self._emit("result", text)
        return await Response(text, media_type="application/json")(scope, receive, send)

    async def _work(self, admission: ExitStack, send: Send) -> str:
        service = self._service
        with service.admitted():
            await self._off_loop(self._parse)
        admission.enter_context(service.admitted(self._request.places))
        if isinstance(self._request, SimulationRequest):
            self._log["seed"] = self._request.seed
        if self._stream:
            self._emit = await open_stream(send)

        seconds = max(self._seconds - self._request.closing_seconds, self._seconds / 2)
        return await service.run(
            self._job, self._arrival, seconds, self._report, lambda: self._off_loop(self._write)
        )

    async def _off_loop(self, action: Callable[[], T]) -> T:
        lane = _LARGE_LANE if len(self._body) > _SMALL else _SMALL_LANE
        return await asyncio.get_running_loop().run_in_executor(lane, action)

    def _write(self) -> str:
        operation, result = self._operation, self._job.result(time.monotonic() - self._arrival)
        if unconverged := operation.unconverged(result):
            self._service.metrics.unconverged.inc(unconverged)
        self._log["converged"] = not unconverged
        return operation.respond(self._request, result).model_dump_json()

    def _parse(self) -> None:
        given = intake.validate(intake.read(self._body), self._operation.schema)
        self._may_refuse = given.time_limit is None
        self._seconds = self._service.time_limit(given.time_limit)
        self._request, self._job = given.prepared(self._seconds)

    async def _report(self, runner: Runner) -> None:
        job, elapsed = self._job, time.monotonic() - self._arrival
        if not isinstance(job, Pricing):
            return
        if self._may_refuse:
            try:
                refuse_if_hopeless(job, runner.speed, elapsed, self._seconds)
            except Problem:
                self._service.metrics.refusals.labels("hopeless").inc()
                raise
        if self._emit and (now := job.progress()):
            done = min(1.0, max(job.fraction_done(), elapsed / self._seconds))
            event = Progress(**vars(now), fraction_done=done, elapsed_seconds=elapsed)
            await self._emit("progress", event.model_dump_json())
