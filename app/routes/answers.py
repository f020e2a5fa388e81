"""Responses: problems, and answers that are worked out only while the client is still there."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.problems import MEDIA_TYPE, Problem

Emit = Callable[[str, str], Awaitable[None]]


def problem_response(problem: Problem) -> Response:
    return Response(problem.json(), problem.details.status, problem.headers, MEDIA_TYPE)


class Deferred(Response):
    """Sends whatever `answer` sends, and cancels it if the client leaves."""

    def __init__(self, answer: Callable[[Scope, Receive, Send], Coroutine[Any, Any, None]]) -> None:
        super().__init__()
        self._answer = answer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def departure() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        answering = asyncio.create_task(self._answer(scope, receive, send))
        leaving = asyncio.create_task(departure())
        try:
            await asyncio.wait([answering, leaving], return_when=asyncio.FIRST_COMPLETED)
        finally:
            leaving.cancel()
            answering.cancel()
            await asyncio.wait([answering])
        if not answering.cancelled():
            answering.result()


async def open_stream(send: Send) -> Emit:
    """Start a stream of server-sent events. Any event but `progress` ends it."""
    headers = [
        (b"content-type", b"text/event-stream; charset=utf-8"),
        (b"cache-control", b"no-cache"),
        (b"x-accel-buffering", b"no"),
    ]
    await send({"type": "http.response.start", "status": 200, "headers": headers})

    async def emit(event: str, data: str) -> None:
        body = f"event: {event}\ndata: {data}\n\n".encode()
        await send({"type": "http.response.body", "body": body, "more_body": event == "progress"})

    return emit
