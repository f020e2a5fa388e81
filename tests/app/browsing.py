"""What a user does and sees on the page, for the browser tests."""

import json
import os
import re
import shlex
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect

from tests.server import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)

DAX = Path(__file__).parents[2] / "examples" / "dax-quotes.csv"
MARKUP = "<img src=x onerror=alert(1)> 'é€'"


@contextmanager
def visit(browser, url, *, width=1280, allowed=()):
    """Fails on any console error but the `allowed` statuses, and on any request to another site."""
    page = browser.new_page()
    page.set_viewport_size({"width": width, "height": 800})
    page.set_default_timeout(PATIENCE * 1000)
    origin, errors, outside = re.match(r"http://[^/]+", url)[0], [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on(
        "request", lambda r: r.url.startswith((origin, "data:", "blob:")) or outside.append(r.url)
    )
    page.goto(url)
    try:
        yield page
    finally:
        if folder := os.environ.get("SCREENSHOTS"):
            name = os.environ["PYTEST_CURRENT_TEST"].split("::")[1].split()[0]
            page.screenshot(path=f"{folder}/{name}.png", full_page=True)
        page.close()
    assert [e for e in errors if not any(f"status of {status}" in e for status in allowed)] == []
    assert outside == []


def field(page, path):
    return page.locator(f'[id="{path}"]')


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, example):
    page.locator("#preset").select_option(example)


def shown_price(page):
    expect(page.locator("#status")).to_contain_text("Converged")
    return float(page.locator("#estimate").inner_text().split("±")[0].replace("−", "-"))


def shown_request(page):
    command = page.locator("#curl").text_content()
    return json.loads(shlex.split(command.replace("\\\n", ""))[-1])


def rows(page, table):
    return page.get_by_role("table", name=table, include_hidden=True).locator("tbody tr")
