"""A request's body, received within its limits."""

import asyncio
from collections.abc import Mapping

from fastapi import Request
from starlette.requests import ClientDisconnect

from app import intake
from app.limits import MAX_BODY
from app.problems import Problem

CLIENT_LEFT = 499
_UPLOAD_SECONDS = 10
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# Not text/plain, which a page on any site may post without a preflight.
_FILES = ("text/csv", "text/tab-separated-values", "application/octet-stream", _WORKBOOK)


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def check_is_file(request: Request) -> None:
    if media_type(request) not in _FILES:
        raise Problem(415, "Send the file's bytes, with the header 'Content-Type: text/csv'.")


def documented_file(sample: str, parameters: Mapping[str, tuple[object, str]]) -> dict[str, object]:
    """In OpenAPI: a spreadsheet as the body, and each query parameter's schema and description."""
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": sample},
        _WORKBOOK: {"schema": {"type": "string", "format": "binary"}},
    }
    return {
        "parameters": [
            {"name": name, "in": "query", "schema": schema, "description": description}
            for name, (schema, description) in parameters.items()
        ],
        "requestBody": {"required": True, "content": content},
    }


async def upload(request: Request, most_bytes: int = MAX_BODY) -> bytes | None:
    """The body, or None if the client left before it was all sent."""
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "Send the body uncompressed, with no 'Content-Encoding' header.")
    if float(request.headers.get("content-length", 0)) > most_bytes:
        raise intake.too_large(most_bytes)
    request.app.state.service.check_room()  # before the upload, so that a refusal is cheap
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most_bytes:
                    raise intake.too_large(most_bytes)
    except TimeoutError:
        detail = f"The body did not arrive within {_UPLOAD_SECONDS} seconds."
        raise Problem(408, detail, headers={"Connection": "close"}) from None
    except ClientDisconnect:
        return None
    return bytes(body)
