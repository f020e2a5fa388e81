import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import httpx
import pytest
import yaml

from engine.hosting import warm_up
from tests.clock import counting_checkpoints
from tests.server import API_KEY, PATIENCE, free_port, running, serving, wait_for

DEPLOY = Path(__file__).parents[1] / "deploy"
# The same renderer with no window around it, which takes a third of the CPU.
LIGHTER = {"chromium": "chromium-headless-shell"}


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Compiled before any test, so that the commands and servers of all find them in the cache."""
    warm_up()


@pytest.fixture(scope="session", autouse=True)
def patient_commands():
    """In this process, no command runs out of time unless its test asks for that."""
    with mock.patch("app.terminal.commands.DEFAULT_TIME_LIMIT", PATIENCE):
        yield


@pytest.fixture(scope="session")
def server():
    with serving("--workers", "2") as started:
        yield started


def program(name):
    """Its path. Without it a test is skipped, except in CI."""
    folders = os.environ["PATH"] + os.pathsep + "/usr/sbin"
    path = shutil.which(LIGHTER.get(name, name), path=folders) or shutil.which(name, path=folders)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


@contextmanager
def nginx_before(server, folder, **settings):
    """The URL of the server behind a real nginx, set up as in deploy/."""
    nginx, port = program("nginx"), free_port()
    site = (DEPLOY / "nginx.conf.template").read_text()
    values = {"LISTEN": f"127.0.0.1:{port}", "UPSTREAM": f"127.0.0.1:{server.port}"}
    for name, value in (values | {"API_KEY": API_KEY, "RATE": 20, "BURST": 40} | settings).items():
        site = site.replace(f"${{PRICER_{name}}}", str(value))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    main = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
    (folder / "conf").write_text(f"{main} http {{ access_log off; {paths}\n{site} }}")
    with running([nginx, "-e", folder / "errors", "-c", folder / "conf"]) as process:
        url = f"http://127.0.0.1:{port}/pricer"
        wait_for(lambda: process.poll() or httpx.get(url, trust_env=False).is_redirect)
        assert process.poll() is None, (folder / "errors").read_text()
        yield url


@pytest.fixture(scope="session")
def prefixed():
    """A server with the settings of the Compose file."""
    pricer = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["pricer"]
    env = {name: value for name, value in pricer["environment"].items() if "$" not in value}
    with serving("--workers", "1", "--cors-origins", "https://a.example", env=env) as server:
        yield server


@pytest.fixture(scope="session")
def gateway(prefixed, tmp_path_factory):
    with nginx_before(prefixed, tmp_path_factory.mktemp("nginx")) as url:
        yield url


@pytest.fixture
def counted_time():
    with counting_checkpoints() as clock:
        yield clock
