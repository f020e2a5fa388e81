"""The page and Swagger UI in headless Chromium."""

import json
import os
import re
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import program
from tests.server import API_KEY, PATIENCE, wait_for

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@contextmanager
def visit(browser, url, *, width=1280, allowed=()):
    """Fails on any console error but the `allowed` statuses, and on any request to another site."""
    page = browser.new_page(viewport={"width": width, "height": 900})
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


def press_price(page):
    page.get_by_role("button", name="Price", exact=True).click()


def shown_price(page):
    expect(page.locator("#status")).to_contain_text("Converged")
    return float(page.locator("#estimate").inner_text().split("±")[0])


def test_pricing_by_keyboard_and_the_study(browser, server):
    with visit(browser, server.url) as page:
        page.locator("#preset").select_option("paper-clark-cameron-cosine")
        page.locator("#preset").focus()
        for _ in range(2):
            page.keyboard.press("Tab")
        expect(field(page, "model.x1_0")).to_be_focused()
        field(page, "seed").fill("0")
        page.keyboard.press("Enter")
        price = shown_price(page)
        assert abs(price - 0.805018) < 0.004
        expect(page.locator("#details")).to_contain_text("Reference: 0.8050")
        assert page.locator("#details tbody tr").count() > 3

        curl = subprocess.check_output(
            ["sh", "-c", page.locator("#curl").inner_text() + " -s --noproxy '*'"]
        )
        assert json.loads(curl)["price"] == pytest.approx(price, abs=1e-5)

        page.get_by_role("button", name="Convergence study").click()
        expect(page.locator("#plots .scatterlayer")).to_have_count(4)


def test_every_preset_fills_the_form_with_its_request(browser, server):
    schema = server.client.get("/openapi.json").json()
    examples = schema["paths"]["/price"]["post"]["requestBody"]["content"]["application/json"][
        "examples"
    ]

    def contains(whole, part):
        if isinstance(part, dict):
            return all(contains(whole[key], value) for key, value in part.items())
        if isinstance(part, list):
            return all(contains(*pair) for pair in zip(whole, part, strict=True))
        return whole == part

    with visit(browser, server.url) as page:
        for name, example in examples.items():
            page.locator("#preset").select_option(name)
            request = json.loads(page.locator("#curl").inner_text().split("-d ")[1].strip("'"))
            assert contains(request, example["value"]), name


def test_errors_appear_beside_their_field_on_a_narrow_screen(browser, server):
    with visit(browser, server.url, width=360, allowed=[422]) as page:
        field(page, "model.r").fill("3")
        press_price(page)
        expect(field(page, "error-model.r")).to_contain_text("percentage")
        expect(field(page, "model.r")).to_be_focused()
        field(page, "model.r").fill("0.03")
        field(page, "payoff.fixings").fill("0.5, 1")
        field(page, "scheme").select_option("milstein")
        field(page, "epsilon").fill("0.05")
        press_price(page)
        assert shown_price(page) > 0
        expect(field(page, "error-model.r")).to_be_empty()
        expect(page.locator(".warning")).to_contain_text("feller")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_greeks(browser, server):
    with visit(browser, server.url) as page:
        page.locator("#preset").select_option("greeks")
        page.get_by_label("d_rho").check()
        press_price(page)
        assert shown_price(page) > 0
        expect(page.get_by_role("table", name="Greeks").locator("tbody tr")).to_have_count(6)


def test_several_assets(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        page.locator("#preset").select_option("basket-asian")
        page.get_by_role("button", name="Add one").click()
        press_price(page)
        expect(field(page, "error-model.correlation")).to_contain_text("3 rows of 3")
        page.get_by_role("button", name="Remove the last").click()
        press_price(page)
        assert shown_price(page) > 0


def test_cancel_stops_the_work(browser, server):
    with visit(browser, server.url) as page:
        field(page, "epsilon").fill("1e-9")
        field(page, "time_limit").fill("300")
        press_price(page)
        expect(page.locator("#estimate")).to_contain_text("±")
        expect(page.locator("#progress")).to_be_visible()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#status")).to_contain_text("Cancelled")
        wait_for(lambda: server.metric("mlmc_requests_in_flight") == 0)


def test_the_page_behind_the_gateway(browser, gateway):
    with visit(browser, gateway) as page:
        page.get_by_label("API key").fill(API_KEY)
        page.locator("#preset").select_option("market-european")
        press_price(page)
        assert shown_price(page) > 0


def try_it_out(page):
    operation = page.locator("#operations-Pricing-price")
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Try it out").click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table")).to_contain_text('"converged": true')


def test_swagger_ui(browser, server):
    with visit(browser, f"{server.url}/docs") as page:
        try_it_out(page)


def test_swagger_ui_behind_the_gateway(browser, gateway):
    with visit(browser, f"{gateway}/docs") as page:
        page.locator("button.authorize").click()
        page.locator(".auth-container input").fill(API_KEY)
        page.locator(".auth-container button.authorize").click()
        page.locator(".auth-container button.btn-done").click()
        try_it_out(page)
