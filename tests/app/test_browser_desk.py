"""A desk's work on the page: a chain to a coupon under each model, and a book to its scenarios."""

import json
import math
import random
import re
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect
from scipy.stats import norm

from tests.app import chains
from tests.app.browsing import (
    DAX,
    MARKUP,
    choose,
    field,
    press,
    rows,
    shown_price,
    shown_request,
    visit,
)

MODELS = ("Heston", "Local volatility", "Heston with a leverage")
STOCK = {"type": "black_scholes", "s0": 50, "r": 0.03, "volatility": 0.25}
HEADINGS = "id,asset,quantity,type,option,strike,maturity,underlying\n"


def drop(page, **texts):
    """Each keyword is a file's name, with `_` for its point."""
    files = page.evaluate_handle(
        "texts => { const data = new DataTransfer();"
        " for (const [name, text] of Object.entries(texts))"
        " data.items.add(new File([text], name.replace('_', '.'))); return data; }",
        texts,
    )
    page.dispatch_event("main", "drop", {"dataTransfer": files})


def estimate(locator):
    """A figure and its error."""
    text = re.sub("[,%]", "", locator.inner_text().replace("−", "-"))
    return [float(part) for part in text.split("±")]


def assert_near(locator, true):
    value, error = estimate(locator)
    assert value == pytest.approx(true, abs=4 * error, rel=1e-3)


def without_ladder(page):
    page.locator("#ladder-on").evaluate("box => { box.checked = false; }")


def test_from_a_dropped_chain_to_a_coupon_under_each_model(browser, server):
    with visit(browser, server.url) as page:
        figures = [page.get_by_role("region", name=name, exact=True) for name in MODELS]
        figures = [each.locator(".figure") for each in figures]
        without_ladder(page)
        choose(page, "market-european")
        field(page, "payoff.maturity").fill("17-Dec-27")
        field(page, "epsilon").fill("0.03%")
        field(page, "seed").fill("0")
        field(page, "time_limit").fill("200")
        drop(page, chain_csv=chains.cboe())
        press(page, "Compare three models")
        expect(page.locator("#models-status")).to_have_text("European under 3 of the 3 models")
        for figure in figures:  # all three reprice a quote, to within its spread
            value, error = estimate(figure)
            true = chains.price(date(2027, 12, 17), chains.SPOT, "call")
            assert value == pytest.approx(true, abs=0.25 + 4 * error)

        choose(page, "autocallable")
        expect(page.locator("#view-models .outdated")).to_be_visible()
        field(page, "epsilon").fill("0.1")
        field(page, "seed").fill("0")
        field(page, "time_limit").fill("200")
        press(page, "Solve for the coupon under each")
        expect(page.locator("#models-status")).to_have_text("Autocallable under 3 of the 3 models")
        coupons = [estimate(figure)[0] for figure in figures]
        gap = estimate(page.locator("#model-gap"))[0]
        assert gap == pytest.approx(max(coupons) - min(coupons), abs=0.011)

        field(page, "payoff.coupon").fill(str(coupons[1]))
        press(page, "Use this model: Local volatility")
        assert shown_price(page) == pytest.approx(100, abs=0.5)
        assert shown_request(page)["model"]["type"] == "local_volatility"


def call(spot=50, volatility=0.25, rate=0.03, years=1):
    """Black and Scholes's, struck at 50."""
    spread = volatility * math.sqrt(years)
    d = (math.log(spot / 50) + rate * years) / spread + spread / 2
    return spot * norm.cdf(d) - 50 * math.exp(-rate * years) * norm.cdf(d - spread)


def test_from_a_dropped_book_to_its_greeks_and_scenarios(browser, server):
    def cell(table, row, column=0):
        return rows(page, table).filter(has_text=row).locator("td").nth(column)

    book = HEADINGS + "a,ACME,3000,european,call,50,1y,\nb,ACME,-1000,european,call,50,1y,\n"
    market = {"market": {"assets": {"ACME": STOCK}}, "scenarios": [{"id": MARKUP, "rate": 0.01}]}
    with visit(browser, server.url, width=390) as page:
        page.locator("#tab-book").click()
        page.get_by_text("Greeks' error, seed").click()
        field(page, "book.seed").fill("0")
        drop(page, book_csv=book, market_json=json.dumps(market))
        expect(page.locator("#book-status")).to_contain_text("Valued 2 of 2 rows")
        assert_near(page.locator("#book-value"), 2000 * call())
        delta = (call(50.01) - call(49.99)) / 0.02
        for name, true in {
            "Delta, units": delta,
            "Cash delta": 50 * delta,
            "Cash gamma": (call(50.5) - 2 * call() + call(49.5)) / 0.5**2 * 50**2 / 100,
            "Vega": call(volatility=0.255) - call(volatility=0.245),
            "Theta": call(years=1 - 1 / 365) - call(),
            "Rho": call(rate=0.0301) - call(),
        }.items():
            assert_near(cell("Net Greeks", name), 2000 * true)
        assert_near(cell("Profit and loss", "−20%", 2), 2000 * (call(40, 0.3) - call()))
        assert_near(cell("Profit and loss", "+10%", 0), 2000 * (call(55, 0.2) - call()))
        assert_near(cell("Named scenarios", MARKUP), 2000 * (call(rate=0.04) - call()))
        picture = page.get_by_role("img", name="Profit and loss against the spot")
        expect(picture.locator("circle")).to_have_count(7 * 3)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        field(page, "book.spot").fill("-5")
        expect(page.locator("#book-result")).to_be_empty()


def test_a_book_takes_the_pages_markets_and_has_no_total_while_a_row_is_bad(browser, server):
    good = "a,A,1,european,call,100,1y,\nb,A|B,1,european,call,100,1y,min\n"
    bad = "c,A,1,european,call,abc,1y,\nd,A,1,european,call,100,2027-12-17,\n"
    with visit(browser, server.url, allowed=[422]) as page:
        listed = page.locator("#bad-rows li")

        def value(said):
            press(page, "Value the book")
            expect(page.locator("#book-status")).to_contain_text(said)

        choose(page, "black-scholes")
        drop(page, book_csv=HEADINGS + good + bad)
        expect(page.locator("#book-status")).to_have_text("No row could be valued.")
        press(page, "Use the form for A")
        field(page, "book.spot").fill("-150")
        press(page, "Value the book")
        expect(field(page, "error-book.spot")).not_to_be_empty()
        field(page, "book.spot").fill("-10")
        field(page, "book.volatility").fill("")
        field(page, "book.epsilon").fill("0.5%")
        page.get_by_text("Greeks' error, seed").click()
        field(page, "book.greek_tolerance").fill("100")
        value("1 of 4 rows")
        expect(listed).to_have_text(
            [re.compile(each) for each in ("3 .*B has no model", "4 .*'abc'", "5 .*Valuation date")]
        )
        expect(page.locator("#book-value")).to_have_text("No total")
        expect(page.get_by_role("heading", name="Net Greeks, good rows only")).to_be_visible()

        drop(page, B_json=json.dumps(STOCK | {"s0": 100}))
        expect(listed.first).to_contain_text("A and B have no correlation")
        page.get_by_label("Correlation of A and B").fill("0.5")
        page.locator("#book").fill(HEADINGS + good)
        value("2 of 2 rows")
        assert estimate(page.locator("#book-value"))[0] > 0
        for text in (
            "{",
            '{"assets": 3}',
            '{"assets": {"A": "a.json"}}',
            '{"assets": {"A": null}}',
        ):
            page.locator("#book-problem").evaluate("node => node.replaceChildren()")
            drop(page, market_json=text)
            expect(page.locator("#book-problem")).to_contain_text("market.json")

        press(page, "Try a sample book")
        expect(page.locator("#book-status")).to_contain_text("5 of 5 rows")


def test_a_notional_of_a_million(browser, server):
    with visit(browser, server.url) as page:
        without_ladder(page)
        choose(page, "autocallable")
        field(page, "seed").fill("0")
        request = shown_request(page)
        small, epsilon = server.price(request)["price"], request["epsilon"]
        field(page, "payoff.notional").press_sequentially("1,000,000")
        assert shown_request(page)["relative_epsilon"] == pytest.approx(epsilon / 100)
        press(page, "Price")
        expect(page.locator("#status")).to_contain_text("Converged")
        assert_near(page.locator("#estimate"), 10_000 * small)


def test_only_the_pages_own_epsilon_gives_way(browser, server):
    """The refusal is a stand-in, since a real one depends on the machine's speed."""

    def refuse_if_fine(route):
        if route.request.post_data_json["epsilon"] >= 5:
            return route.continue_()
        errors = [{"field": "epsilon", "message": "is out of reach. Give a time_limit"}]
        problem = {"status": 422, "errors": errors, "achievable_epsilon": 5}
        return route.fulfill(status=422, json=problem)

    with visit(browser, server.url, allowed=[422]) as page:
        without_ladder(page)
        page.route("**/price/stream", refuse_if_fine)
        choose(page, "market-european")
        page.locator("#tab-quotes").click()
        field(page, "fit.s0").fill("4,468.17")
        field(page, "fit.valuation_date").fill("5 July 2002")
        drop(page, dax_csv=DAX.read_text())
        expect(page.locator("#fitted")).to_contain_text("Set “Keep 2κθ ≥ σ² (Feller)”")
        press(page, "Price with this model")
        field(page, "payoff.type").select_option("barrier")
        press(page, "Price")
        assert shown_price(page) > 0
        expect(page.locator("#details")).to_contain_text("ε was raised from 1 to 5")
        field(page, "epsilon").fill("0.001")
        press(page, "Price")
        expect(field(page, "error-epsilon")).to_contain_text("Give a “Time limit”.")


def test_drawn_dates_sums_and_targets(browser, server):
    draw, cases = random.Random(1), []
    for _ in range(300):
        day = date(2001, 1, 1) + timedelta(draw.randrange(30_000))
        form = draw.choice(["%d-%b-%y", "%d%b%y", "%d %B %Y", "%b %d, %Y", "%d/%b/%Y", "%Y-%m-%d"])
        cases.append(("time", draw.choice([str, str.upper])(f"{day:{form}}"), day.isoformat()))
        whole, points = draw.randrange(10 ** draw.randint(1, 12)), draw.randint(1, 99)
        cases.append(("amount", f"{whole:,}", whole))
        cases.append(("number", f"{whole:,}.5", whole + 0.5))
        cases.append(("number", f"{whole:,}", f"{whole:,}" if 1e3 <= whole < 1e6 else whole))
        typed = draw.choice([f"{points}bp", f"{points / 100}%"])
        cases.append(("targetError", typed, {"relative_epsilon": points / 10_000}))
    refused = ("1,00,000", "1,0000", "0,500", "03/04/2027", "17-Dex-27", "17-De-27", "17-Dec-027")
    cases += [(codec, typed, typed) for typed in refused for codec in ("time", "amount")]
    parse = """async cases => {
        const codecs = await import("./static/values.js");
        return cases.map(([codec, typed]) => codecs[codec].parse(typed));
    }"""
    with visit(browser, server.url) as page:
        assert page.evaluate(parse, cases) == [meant for *_, meant in cases]
