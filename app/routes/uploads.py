"""A request's body: received within its limits, and worked on off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import Request
from starlette.requests import ClientDisconnect

from app import intake
from app.problems import Problem

T = TypeVar("T")

CLIENT_LEFT = 499
_UPLOAD_SECONDS = 10
_SMALL = 2**12  # bytes
# Requests are read, and answers written, off the event loop. Large ones take turns: that bounds
# their memory, and each busy thread lengthens the loop's wait for the interpreter.
_SMALL_LANE, _LARGE_LANE = ThreadPoolExecutor(2), ThreadPoolExecutor(1)


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


async def upload(request: Request) -> bytes | None:
    """The body, or None if the client left before it was all sent."""
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "Send the body uncompressed, with no 'Content-Encoding' header.")
    if float(request.headers.get("content-length", 0)) > intake.MAX_BODY:
        raise intake.too_large()
    request.app.state.service.check_room()  # before the upload, so that a refusal is cheap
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
    except ClientDisconnect:
        return None
    return bytes(body)


async def off_loop(body: bytes, action: Callable[[], T]) -> T:
    lane = _LARGE_LANE if len(body) > _SMALL else _SMALL_LANE
    return await asyncio.get_running_loop().run_in_executor(lane, action)
