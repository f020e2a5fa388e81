"""The kernels' cache, on a copy of the compiler whose engine is one tiny kernel."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import engine
from engine.kernels import build, cache, fingerprint

FILES = {
    "__init__.py": "import engine.scaling",
    "constants.py": "FACTOR = 2.0",
    "unrelated.py": "",
    "scaling.py": """
from engine.constants import FACTOR
from engine.kernels.compiler import Row, kernel

@kernel
def scale(x: Row) -> None:
    for p in range(len(x)):
        x[p] *= FACTOR
""",
}
SCRIPT = """
import numpy, engine.kernels.warming
engine.kernels.warming.warm_up()
engine.scaling.scale(x := numpy.ones(1))
print(x[0])
"""


def start(root, script=SCRIPT, **settings):
    env = os.environ | {"MLMC_KERNEL_CACHE": "", "XDG_CACHE_HOME": str(root), "TMPDIR": str(root)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-Bc", script], cwd=root, env=env | settings, **pipes)


def outcome(process):
    """What it printed, and how often it said that it was compiling."""
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    return out.strip(), errors.count("Compiling")


def cached_files(root):
    return list(root.rglob("engine.scaling.scale-0"))


@pytest.fixture(scope="module")
def first_use(tmp_path_factory):
    root = tmp_path_factory.mktemp("install")
    ignored = shutil.ignore_patterns(".*", "__pycache__")
    shutil.copytree(Path(cache.__file__).parent, root / "engine/kernels", ignore=ignored)
    for name, text in FILES.items():
        (root / "engine" / name).write_text(text)
    return root, [outcome(process) for process in [start(root), start(root)]]


@pytest.fixture
def install(first_use, tmp_path):
    """Compiled, and then copied to another path with other times."""
    return shutil.copytree(first_use[0], tmp_path / "copy", copy_function=shutil.copy)


def test_processes_that_start_together_compile_once(first_use):
    root, outcomes = first_use
    assert sorted(outcomes) == [("2.0", 0), ("2.0", 1)]
    assert len(cached_files(root)) == 1


def test_a_cache_outlives_a_move_an_unrelated_change_and_numba_settings(install):
    (install / "engine/unrelated.py").write_text("CHANGED = True")
    script = "import engine.kernels.compiler as c; c.Kernel.compile = None" + SCRIPT
    assert outcome(start(install, script, NUMBA_DISABLE_JIT="1")) == ("2.0", 0)


def test_a_constant_changed_in_another_file_is_noticed(install):
    (install / "engine/constants.py").write_text("FACTOR = 3.0")
    assert outcome(start(install)) == ("3.0", 1)


def test_a_damaged_file_is_compiled_again(install):
    (file,) = cached_files(install)
    file.write_bytes(file.read_bytes()[:-100])
    assert outcome(start(install)) == ("2.0", 1)
    assert cache.read(file.parent, [file.name])


def test_with_nowhere_to_write_it_compiles_in_memory(install):
    script = "import engine.kernels.cache as c; c.places = lambda: [c.Path('engine/constants.py')]"
    assert outcome(start(install, script + SCRIPT)) == ("2.0", 1)


@pytest.mark.skipif(not fingerprint.runs_portable(), reason="needs AVX2")
def test_only_a_portable_cache_serves_another_processor(install):
    other = "import engine.kernels.fingerprint as f; f.llvm.get_host_cpu_name = lambda: 'k8'\n"
    ask = "import engine.kernels.warming as w; print(w.is_compiled())"
    assert outcome(start(install, other + ask)) == ("False", 0)
    ahead = "import engine.kernels.warming as w; print(w.compile_ahead(portable=True))"
    assert outcome(start(install, ahead)) == ("True", 1)
    assert outcome(start(install, other + SCRIPT)) == ("2.0", 0)


@pytest.fixture
def homeless(monkeypatch, tmp_path):
    """The place in the temporary folder, when no other can be written to."""
    (file := tmp_path / "file").touch()
    monkeypatch.delenv("MLMC_KERNEL_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(file / "cache"))
    monkeypatch.setattr(cache, "_BESIDE_THE_PACKAGE", file / "package")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(
        build, "_compile", lambda folder, names, _: cache.write(folder, *names, b"x")
    )
    return tmp_path / f"mlmc-pricer-{os.getuid()}"


def test_with_no_home_the_cache_is_in_a_private_temporary_folder(homeless):
    assert build.find(["a"]) is None
    assert build.build(["a"]) == build.find(["a"]) == {"a": b"x"}
    assert homeless.stat().st_mode & 0o777 == 0o700
    homeless.chmod(0o777)
    assert build.find(["a"]) is None and build.build(["a"]) == {}


def test_old_caches_are_removed_and_nothing_else(homeless):
    homeless.mkdir(0o700)
    folders = [homeless / "kernels-of-mine", *(homeless / f"kernels-{n:024}" for n in range(10))]
    for age, folder in enumerate(folders):
        folder.mkdir()
        os.utime(folder, (age, age))
    build.build(["a"])
    assert [folder.exists() for folder in folders] == [True] + [False] * 3 + [True] * 7


def test_compiling_is_off_the_clock_and_a_fit_does_not_wait_for_it(monkeypatch):
    now = [0.0]
    clock = type("Clock", (), {"monotonic": lambda: now[0]})
    for module in ("engine.jobs.base", "engine.core.interrupt"):
        monkeypatch.setattr(f"{module}.time", clock)
    monkeypatch.setattr("engine.jobs.base.warm_up", lambda load: now.insert(0, now[0] + 40))
    engine.calibrate([engine.Quote(maturity=1, strike=1, volatility=0.2)], s0=1)
    assert now[0] == 0
    model = engine.Heston(s0=1, v0=0.04, r=0, kappa=1, theta=0.04, sigma=0.5, rho=-0.5)
    call = engine.European(option="call", strike=1, maturity=1)
    result = engine.price(model, call, epsilon=0.01, seed=0, time_limit=1)
    assert now[0] == 40 and result.converged and result.elapsed_seconds == 0
