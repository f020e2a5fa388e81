"""Pages and their files. Every URL in them is relative, so they work under any path prefix."""

import mimetypes
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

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


@router.get("/static/{name}")
async def static(name: str) -> FileResponse:
    if name not in _FILES:
        raise Problem(404, "There is no such file.")
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
    return FileResponse(_FILES[name], headers=headers, media_type=mimetypes.guess_type(name)[0])


@router.get("/")
async def page() -> FileResponse:
    return await static("index.html")


@router.get("/docs")
async def docs() -> FileResponse:
    return await static("docs.html")
