"""One request on a pricing route, from its bytes to its answer."""

import time
from contextlib import ExitStack
from functools import partial
from typing import Any

from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from app import intake
from app.feasibility import refuse_if_hopeless
from app.operations import Operation, translated_errors
from app.pool.runner import Runner
from app.problems import Problem
from app.routes.answers import Deferred, Emit, open_stream, problem_response
from app.routes.lanes import off_loop
from app.routes.uploads import CLIENT_LEFT, media_type, upload
from app.schemas.requests import Seeded
from app.schemas.responses import Progress
from app.service import Service
from engine.hosting import Pricing


async def exchange(request: Request, operation: Operation, *, stream: bool = False) -> Response:
    kind = media_type(request)
    if kind != "application/json" and not kind.endswith("+json"):
        raise Problem(415, "Send JSON, with the header 'Content-Type: application/json'.")
    body = await upload(request, operation.most_bytes)
    if body is None:
        return Response(status_code=CLIENT_LEFT)
    return Deferred(_Exchange(request.app.state.service, request, operation, body, stream).answer)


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
            self._arrival += await service.wait_for_kernels()
            await self._read()
        admission.enter_context(service.admitted(self._request.places))
        if isinstance(self._request, Seeded):
            self._log["seed"] = self._request.seed
        if self._stream:
            self._emit = await open_stream(send)

        seconds = max(self._seconds - self._request.closing_seconds, self._seconds / 2)
        return await service.run(
            self._job,
            self._arrival,
            seconds,
            self._report,
            lambda: off_loop(self._body, self._write),
        )

    def _write(self) -> str:
        operation, result = self._operation, self._job.result(time.monotonic() - self._arrival)
        if unconverged := operation.unconverged(result):
            self._service.metrics.unconverged.inc(unconverged)
        self._log["converged"] = not unconverged
        return operation.respond(self._request, result).model_dump_json()

    async def _read(self) -> None:
        service, body = self._service, self._body
        document = await off_loop(body, partial(intake.read, body, self._operation.most_bytes))
        seconds = intake.seconds_to_check(document, service.settings.default_time_limit)
        checking = off_loop(body, partial(self._prepare, document))
        await service.check(checking, self._arrival, seconds)

    def _prepare(self, document: object) -> None:
        given = intake.validate(document, self._operation.schema)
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
