"""The parts of the OpenAPI schema that FastAPI cannot find from the routes' signatures."""

import threading
from functools import cache
from typing import Any

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from app.examples import BY_SCHEMA
from app.operations import Operation
from app.problems import MEDIA_TYPE, ProblemDetails
from app.schemas.calibration import CalibrationRequest
from app.schemas.responses import Progress

_REFERENCE = "#/components/schemas/{model}"
_PROBLEMS = {
    400: "The body cannot be read: broken JSON, or a file that is not a table.",
    408: "The body took too long to arrive.",
    413: "The body is over 1 MiB, or 16 MiB if it holds quotes or a market.",
    415: "The body is compressed, or has the wrong `Content-Type`.",
    422: "A field is at fault, or epsilon is out of reach.",
    503: "No capacity, no worker, or no estimate in time. See `Retry-After`.",
}


def _content(media_type: str, schema: type[BaseModel], **more: Any) -> dict[str, Any]:
    return {media_type: {"schema": {"$ref": _REFERENCE.format(model=schema.__name__)}, **more}}


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = _content(MEDIA_TYPE, ProblemDetails)
    return {status: {"description": _PROBLEMS[status], "content": content} for status in statuses}


def documented(operation: Operation, *, events: bool = False) -> dict[str, Any]:
    """Route options that describe a body which `app.intake` reads, and FastAPI does not."""
    examples = BY_SCHEMA[operation.schema.__name__]
    content = _content("application/json", operation.schema, examples=examples)
    responses = problem_responses(*_PROBLEMS)
    if events:
        responses[200] = {"description": "The events.", "content": {"text/event-stream": {}}}
    return {
        "responses": responses,
        "openapi_extra": {"requestBody": {"required": True, "content": content}},
    }


def serve_schema(app: FastAPI, api_key_header: str | None) -> None:
    """It takes half a second to build, so that waits for the first caller, and is off the loop."""
    found, lock = app.openapi, threading.Lock()
    app.openapi = cache(lambda: _completed(found(), api_key_header))  # type: ignore[method-assign]

    @app.api_route("/openapi.json", methods=["GET", "HEAD"], include_in_schema=False)
    def schema() -> Response:
        with lock:
            return JSONResponse(app.openapi())


def _completed(document: dict[str, Any], api_key_header: str | None) -> dict[str, Any]:
    components = document["components"]
    # FastAPI finds the other requests through the responses that echo them.
    for model in (ProblemDetails, Progress, CalibrationRequest):
        schema = model.model_json_schema(ref_template=_REFERENCE)
        for name, each in (schema.pop("$defs", {}) | {model.__name__: schema}).items():
            components["schemas"].setdefault(name, each)
    if api_key_header:
        key = {"type": "apiKey", "in": "header", "name": api_key_header}
        components["securitySchemes"] = {"gateway": key}
        document["security"] = [{"gateway": []}]
    return document
