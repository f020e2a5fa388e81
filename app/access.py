"""Gives each request an id, one JSON log line and its metrics, and contains any crash."""

import json
import logging
import re
import time
import uuid
from collections.abc import Collection
from datetime import UTC, datetime

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.metrics import Metrics
from app.problems import Problem
from app.routes.answers import problem_response

log = logging.getLogger("app.access")

_REQUEST_ID = re.compile(r"[\w.:=/+-]{1,128}", re.ASCII)
_CLIENT_LEFT = 499  # nginx's convention


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


class AccessMiddleware:
    """Plain ASGI: Starlette's `BaseHTTPMiddleware` would hide disconnects from the routes."""

    def __init__(self, app: ASGIApp, metrics: Metrics, routes: Collection[str]) -> None:
        self._app, self._metrics, self._routes = app, metrics, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        arrival = time.monotonic()
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex
        fields = {
            "request_id": request_id,
            "method": scope["method"][:16],
            "path": scope["path"][:200],
        }
        scope.setdefault("state", {}).update(arrival=arrival, log=fields)
        # A gateway may strip the prefix or leave it.
        prefix, path = scope.get("root_path", ""), scope["path"]
        route = path if path in self._routes else path.removeprefix(prefix)
        scope["path"] = prefix + route
        status, crash, complete = _CLIENT_LEFT, None, False

        async def stamped(message: Message) -> None:
            nonlocal status, complete
            complete = message["type"] == "http.response.body" and not message.get("more_body")
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers.update({"X-Request-ID": request_id, "X-Content-Type-Options": "nosniff"})
            await send(message)

        try:
            await self._app(scope, receive, stamped)
        except Exception as error:
            crash = error
            if status == _CLIENT_LEFT:
                await problem_response(Problem.internal(request_id))(scope, receive, stamped)
        finally:
            status = 500 if crash else status if complete else _CLIENT_LEFT
            seconds = time.monotonic() - arrival
            label = route if route in self._routes else "other"
            self._metrics.requests.labels(label, status).inc()
            self._metrics.latency.labels(label).observe(seconds)
            fields |= {"status": status, "seconds": round(seconds, 4)}
            level = logging.ERROR if crash else logging.INFO
            log.log(level, "request", exc_info=crash, extra={"fields": fields})
        return None
