"""Assembles the ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from starlette.exceptions import HTTPException
from starlette.routing import Route

from app.access import AccessMiddleware
from app.problems import Problem
from app.routes import documentation, health, pages, positions, pricing, quotes
from app.routes.answers import problem_response
from app.service import Service
from app.settings import ServerSettings

_DESCRIPTION = """\
Option prices to a stated accuracy, by Giles and Szpruch's antithetic multilevel Monte Carlo.

Times are year fractions from today, and rates are continuously compounded decimals. Keys and named
values may be in any letter case, a number may be in quotes, and null means the default. A body may
be up to 1 MiB, or 16 MiB if it holds quotes or a market.
"""


def create_app(settings: ServerSettings) -> FastAPI:
    service = Service(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await service.start()
        try:
            yield
        finally:
            await service.stop()

    app = FastAPI(
        title="mlmc-pricer",
        version=version("mlmc-pricer"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        root_path=settings.root_path,
        servers=[{"url": settings.root_path.rstrip("/")}] if settings.root_path else None,
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={Problem: _answer_problem, HTTPException: _answer_http_error},
    )
    app.state.service = service
    routes = {"/openapi.json"}
    for router in (pricing.router, quotes.router, positions.router, health.router, pages.router):
        app.include_router(router)
        routes |= {route.path for route in router.routes if isinstance(route, Route)}
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST"],
            allow_headers=["*"],
            expose_headers=["X-Request-ID", "Retry-After"],
        )
    app.add_middleware(AccessMiddleware, metrics=service.metrics, routes=routes)
    documentation.serve_schema(app, settings.api_key_header)
    return app


async def _answer_problem(_: Request, problem: Problem) -> Response:
    return problem_response(problem)


async def _answer_http_error(_: Request, error: HTTPException) -> Response:
    return problem_response(Problem(error.status_code, error.detail, headers=error.headers))
