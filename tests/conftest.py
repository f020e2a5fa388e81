import pytest

from tests.server import serving


@pytest.fixture(scope="session")
def server():
    with serving("--workers", "2") as started:
        yield started
