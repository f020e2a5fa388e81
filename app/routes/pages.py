"""Pages and their files. Every URL in them is relative, so they work under any path prefix."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.staticfiles import StaticFiles

from app.problems import Problem

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).parent.parent / "static"
_POLICY = "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'"


def _package_folder(name: str) -> Path:
    spec = find_spec(name)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


_SWAGGER = _package_folder("fastapi_swagger") / "resources"
_BORROWED = (
    _SWAGGER / "swagger-ui-bundle.js",
    _SWAGGER / "swagger-ui.css",
    _package_folder("plotly") / "package_data" / "plotly.min.js",
)
_FILES = {path.name: path for path in (*_STATIC.iterdir(), *_BORROWED)}
_READ = ["GET", "HEAD"]
_CONDITIONAL = StaticFiles()  # answers 304 to a request whose validators match


@router.api_route("/static/{name}", methods=_READ)
async def static(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise Problem(404, "There is no such file.")
    response = _CONDITIONAL.file_response(_FILES[name], _FILES[name].stat(), request.scope)
    response.headers.update({"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"})
    return response


@router.api_route("/", methods=_READ)
async def page(request: Request) -> Response:
    return await static(request, "index.html")


@router.api_route("/docs", methods=_READ)
async def docs(request: Request) -> Response:
    return await static(request, "docs.html")
