"""The layering, and installation outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.cases import CASES, request_for
from tests.server import serving

ROOT = Path(__file__).parents[1]


def loaded_by(code):
    script = f"{code}\nimport sys; print(*{{name.partition('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_engine_imports_no_web_library():
    assert not loaded_by("import engine") & {"app", "fastapi", "pydantic", "starlette", "uvicorn"}


def test_help_needs_no_heavy_import():
    assert not loaded_by("import app.cli") & {"numpy", "pydantic", "fastapi", "matplotlib"}


def test_a_built_wheel_serves_and_prices(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    shutil.unpack_archive(next(source.glob("dist/*.whl")), site, "zip")

    # Without `site`, the editable install of the checkout is out of sight.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    command = [sys.executable, "-S", "-c", "import app.cli; app.cli.main()", "serve"]
    with serving("--workers", "1", command=command, env={"PYTHONPATH": path}) as server:
        answer = server.price(request_for("lewis-call-100", epsilon=0.01, seed=0))
        assert abs(answer["price"] - CASES["lewis-call-100"]["price"]) < 0.04
        for route in ("/docs", "/static/docs.js", "/static/swagger-ui-bundle.js"):
            assert server.client.get(route).status_code == 200
