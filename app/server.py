"""Runs the application under uvicorn."""

import asyncio
import logging
import signal
from types import FrameType

import uvicorn

from app.access import JsonFormatter
from app.main import create_app
from app.service import Service
from app.settings import ServerSettings


class _DrainingServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn's own handler raises the signal again after a clean drain, and so exits non-zero.
        loop, service = asyncio.get_running_loop(), self._service
        self.force_exit = self.should_exit and sig == signal.SIGINT
        first = sig == signal.SIGTERM and not service.leaving
        service.leaving = True
        delay = service.settings.shutdown_delay_seconds if first else 0
        loop.call_soon_threadsafe(loop.call_later, delay, self._drain)

    def _drain(self) -> None:
        self.should_exit = True
        self._service.drain()


def serve(settings: ServerSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    app = create_app(settings)
    config = uvicorn.Config(
        app,
        host=settings.host,
        port=settings.port,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="on",
        timeout_keep_alive=settings.keep_alive_seconds,
        timeout_graceful_shutdown=int(settings.drain_seconds) + 1,
    )
    server = _DrainingServer(config, app.state.service)
    server.run()
    if not (server.started or server.should_exit):
        raise SystemExit(1)
