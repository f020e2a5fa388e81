import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import program


@pytest.fixture(scope="module")
def browser():
    """Its pages share a cache, and nothing else: the page keeps no cookie and no local storage."""
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium).new_context()
