"""The layering, installation outside the checkout, and the docs."""

import math
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.cases import CASES, request_for
from tests.conftest import program
from tests.server import serving

ROOT = Path(__file__).parents[1]
CACHE = "engine/kernels/.kernel_cache"


def loaded_by(code):
    script = f"{code}\nimport sys; print(*{{name.partition('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_engine_imports_no_web_library():
    assert not loaded_by("import engine") & {"app", "fastapi", "pydantic", "starlette", "uvicorn"}


def test_the_python_package_needs_neither_pandas_nor_a_server():
    assert not loaded_by("import mlmc_pricer") & {"pandas", "fastapi", "starlette", "uvicorn"}


def test_help_needs_no_heavy_import():
    assert not loaded_by("import app.cli") & {"numpy", "pydantic", "fastapi", "matplotlib"}


def test_pricing_a_file_imports_only_what_it_needs():
    example = ROOT / "openapi/examples/market-asian.json"
    script = f"import sys, app.cli; app.cli.main(['price', {str(example)!r}]); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "engine" in loaded
    spared = {"scipy.stats", "scipy.optimize", "fastapi", "rich", "matplotlib", "pydantic_settings"}
    assert not loaded & (spared | {"app.pool"})


@pytest.mark.parametrize("fault", ["too old", "cannot make a venv"])
def test_make_leaves_no_broken_venv(tmp_path, fault):
    shutil.copy(ROOT / "Makefile", tmp_path)
    python = tmp_path / "python"
    old = "import sys; sys.version_info = (3, 10); exec(sys.argv[2])"
    broken = "import os, sys; sys.argv[1] == '-c' or (os.mkdir('.venv'), sys.exit(1))"
    python.write_text(f"#!{sys.executable}\n{old if fault == 'too old' else broken}")
    python.chmod(0o755)
    command = [program("make"), ".venv/bin/python", f"PYTHON={python}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0 and not (tmp_path / ".venv").exists()
    assert ("needs Python 3.11" in done.stderr) == (fault == "too old")


def test_a_built_wheel_serves_and_prices(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "node_modules")
    )
    (source / CACHE).mkdir()
    (source / CACHE / "lock").touch()
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    shutil.unpack_archive(next(source.glob("dist/*.whl")), site, "zip")
    assert not (site / CACHE).exists() and (site / "mlmc_pricer/py.typed").exists()

    # Without `site`, the editable install of the checkout is out of sight.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    command = [sys.executable, "-S", "-c", "import app.cli; app.cli.main()", "serve"]
    env = {"PYTHONPATH": path, "MLMC_KERNEL_CACHE": os.getenv("MLMC_KERNEL_CACHE", ROOT / CACHE)}
    with serving("--workers", "1", command=command, env=env) as server:
        answer = server.price(request_for("lewis-call-100", epsilon=0.01, seed=0))
        assert abs(answer["price"] - CASES["lewis-call-100"]["price"]) < 0.04
        for route in ("/docs", "/static/docs.js", "/static/swagger-ui-bundle.js"):
            assert server.client.get(route).status_code == 200


def test_the_python_examples_in_the_docs_run(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S
    ):
        exec(code, {})
    asian, *_, sabr = capsys.readouterr().out.splitlines()
    assert asian.split()[2] == "True"
    # Hagan's expansion gives a volatility of 19.97%, and is good to a few parts in 10,000.
    assert float(sabr) == pytest.approx(math.erf(0.19967 / math.sqrt(8)), abs=1e-3)


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [re.sub("[',]", "", h.lower()).replace(" ", "-") for h in headings]
