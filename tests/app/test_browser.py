"""The page and Swagger UI in headless Chromium."""

import base64
import json
import random
import re
import subprocess
from functools import reduce
from operator import getitem

import pytest
from playwright.sync_api import expect

from app import intake
from app.examples import PRICE
from app.operations import translated_errors
from app.schemas.requests import PriceRequest
from app.schemas.times import Clock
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
from tests.server import API_KEY, wait_for


def link_to(server, request, **state):
    packed = base64.urlsafe_b64encode(json.dumps({"request": request, **state}).encode())
    return f"{server.url}/#{packed.decode().rstrip('=')}"


def assert_valid(request):
    with translated_errors():
        intake.validate(request, PriceRequest).prepared(10)


def test_pricing_by_keyboard_and_the_study(browser, server):
    with visit(browser, server.url) as page:
        choose(page, "paper-clark-cameron-cosine")
        field(page, "payoff.type").focus()
        page.keyboard.press("Tab")
        expect(field(page, "payoff.option")).to_be_focused()
        field(page, "seed").fill("0")
        page.keyboard.press("Enter")
        price = shown_price(page)
        assert abs(price - 0.805018) < 0.004
        expect(page.locator("#details")).to_contain_text(re.compile(r"Reference\s*0.8050"))
        assert rows(page, "Levels").count() > 3
        last = rows(page, "Levels").last.locator("td").first.inner_text()
        assert float(last.split("±")[0]) == pytest.approx(price, abs=1e-4)
        expect(page.locator("#diagnostics")).to_contain_text("known in closed form")

        page.locator("#tab-price").focus()
        page.keyboard.press("ArrowLeft")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#plots .scatterlayer")).to_have_count(4)


def test_every_example_comes_back_from_the_form_exactly(browser, server):
    with visit(browser, server.url) as page:
        for name, example in PRICE.items():
            choose(page, name)
            assert shown_request(page) == example["value"], name
            expect(page.locator("#contract svg")).to_be_visible()


def test_every_field_of_the_schema_has_a_labelled_control(browser, server):
    schemas = server.client.get("/openapi.json").json()["components"]["schemas"]
    top = schemas["PriceRequest"]["properties"]
    with visit(browser, server.url) as page:

        def check(prefix, names):
            ids = page.evaluate("[...document.querySelectorAll('#form [id]')].map(n => n.id)")
            assert {f"error-{prefix}{name}" for name in names} <= set(ids)
            assert page.evaluate(
                "[...document.querySelectorAll('input, select, textarea')]"
                ".every(n => n.labels.length || n.ariaLabel)"
            )

        choose(page, "market-european")
        check("", top)
        for part in ("payoff", "model"):
            for kind, reference in top[part]["discriminator"]["mapping"].items():
                field(page, f"{part}.type").select_option(kind)
                check(f"{part}.", set(schemas[reference.split("/")[-1]]["properties"]) - {"assets"})
        field(page, "model.type").select_option("multi_heston")
        check("model.assets.1.", schemas["Asset"]["properties"])
        field(page, "model.type").select_option("multi_asset")
        assets = schemas["MultiAsset"]["properties"]["assets"]["items"]
        for kind, reference in assets["discriminator"]["mapping"].items():
            field(page, "model.assets.1.type").select_option(kind)
            check("model.assets.1.", schemas[reference.split("/")[-1]]["properties"])
            assert_valid(shown_request(page))


def test_any_switch_gives_a_valid_trade_at_the_spot(browser, server):
    def each_choice(path):
        for value in field(page, path).evaluate("n => [...n.options].map(o => o.value)"):
            field(page, path).select_option(value)
            assert_valid(request := shown_request(page))
            yield request

    with visit(browser, server.url) as page:
        field(page, "model.s0").fill("4500")
        trades = {each["payoff"]["type"]: each for each in each_choice("payoff.type")}
        assert len(trades) == 11
        assert [trades["barrier"]["payoff"][key] for key in ("strike", "barrier")] == [4500, 3825]
        assert trades["variance"]["payoff"]["strike"] == 0.035
        for product in ("barrier", "touch"):
            field(page, "payoff.type").select_option(product)
            for each in each_choice("payoff.kind"):
                kind, barrier = each["payoff"]["kind"], each["payoff"]["barrier"]
                assert kind.startswith("double") or (barrier > 4500) == kind.startswith("up")
        for example in ("worst-of-autocallable", "lookback", "mixed-assets"):
            choose(page, example)
            list(each_choice("model.type"))
        choose(page, "worst-of")
        list(each_choice("payoff.type"))


def test_only_the_fields_that_apply_are_shown_and_sent(browser, server):
    with visit(browser, server.url) as page:
        choose(page, "market-asian")
        expect(field(page, "payoff.underlying")).to_be_hidden()
        field(page, "payoff.strike_type").select_option("floating")
        expect(field(page, "payoff.strike")).to_be_hidden()
        assert "strike" not in shown_request(page)["payoff"]
        choose(page, "barrier")
        expect(field(page, "payoff.rebate_at")).to_be_hidden()
        field(page, "payoff.rebate").fill("2")
        expect(field(page, "payoff.rebate_at")).to_be_visible()


def test_typed_percentages_tenors_lists_and_curves(browser, server):
    with visit(browser, server.url) as page:
        field(page, "payoff.maturity").fill("9m")
        field(page, "payoff.observations-form").select_option("list")
        field(page, "payoff.observations-list").fill("3m, 0.5; 9m")
        field(page, "payoff.autocall_barrier").fill("-, 107%, 92.5")
        field(page, "payoff.coupon").fill("0.07")
        field(page, "model.r-form").select_option("rates")
        field(page, "model.r-rates").fill("6m\t-0.35\n2y\t2.9%\n")
        request = shown_request(page)
        assert_valid(request)
        assert request["model"]["r"] == {"times": [0.5, 2], "rates": [-0.0035, 0.029]}
        terms = [request["payoff"][key] for key in ("observations", "autocall_barrier", "coupon")]
        assert terms == [[0.25, 0.5, 0.75], [None, 1.07, 0.925], 0.0007]


def test_lists_are_read_rightly_or_refused(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        choose(page, "market-asian")
        field(page, "payoff.fixings-form").select_option("count")
        page.get_by_text("payment, id").click()
        box = field(page, "payoff.past_fixings")
        for typed, meant in {
            "4,500.50 4,612.25": [4500.5, 4612.25],
            "998.5, 1,002.25": [998.5, 1002.25],
            "99.5,100,101.5": [99.5, 100, 101.5],
            "99 100 101 102": [99, 100, 101, 102],
            "99\t100; 101": [99, 100, 101],
        }.items():
            box.fill(typed)
            assert shown_request(page)["payoff"]["past_fixings"] == meant
        for typed in ("4,500.50", "4,500 4,612", "4 500.5 4 612.5", "4.500,50 4.612,25", "80,90"):
            box.fill(typed)
            assert shown_request(page)["payoff"]["past_fixings"] == [typed]
        press(page, "Price")
        expect(field(page, "error-payoff.past_fixings")).to_contain_text("read in two ways")


def test_drawn_lists_and_huge_texts(browser, server):
    draw, cases = random.Random(1), []
    for _ in range(2000):
        spot, form = 10 ** draw.uniform(1, 5), draw.choice(["{:.2f}", "{:,.2f}", "{:,.0f}"])
        texts = [form.format(spot * draw.uniform(0.9, 1.1)) for _ in range(draw.randint(2, 5))]
        typed = draw.choice([" ", ", ", "; ", ","]).join(texts)
        cases.append((typed, [float(text.replace(",", "")) for text in texts]))
    # In quadratic time, these would take hours.
    huge = [f"1{filler * 10**6}x" for filler in (" ", "1", ",", "\xa0")]
    parse = """async texts => {
        const { listOf, percentage, number, time } = await import("./static/values.js");
        for (const text of texts) [percentage, time].forEach((codec) => codec.parse(text));
        return texts.map(listOf(number).parse);
    }"""
    with visit(browser, server.url) as page:
        read = page.evaluate(parse, [typed for typed, _ in cases])
        assert len(page.evaluate(parse, huge)) == len(huge)
    for values, (typed, meant) in zip(read, cases, strict=True):
        assert values in (meant, [typed])
    assert sum(values == meant for values, (_, meant) in zip(read, cases, strict=True)) > 1400


def test_percentages_and_prices_are_not_taken_for_each_other(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        choose(page, "autocallable")
        page.locator("#ladder-on").evaluate("box => { box.checked = false; }")
        field(page, "epsilon").fill("0.2")
        field(page, "payoff.knock_in_barrier").fill("0.65")
        press(page, "Price")
        expect(page.locator("#details")).to_contain_text("For 65%, type 65.")
        expect(page.locator("#details")).to_contain_text("its box is in percent")
        field(page, "payoff.knock_in_barrier").fill("65")
        press(page, "Price")
        assert shown_price(page) > 0
        expect(page.locator("#details")).not_to_contain_text("Check the input")

        choose(page, "barrier")
        field(page, "payoff.barrier").fill("0.85")
        press(page, "Price")
        expect(page.locator("#details")).to_contain_text("Check the input")
        field(page, "model.s0").fill("200")
        field(page, "payoff.barrier").fill("85%")
        field(page, "model.v0").fill("20%")
        press(page, "Price")
        expect(field(page, "error-payoff.barrier")).to_contain_text("of 200, type 170.")
        expect(field(page, "error-model.v0")).to_contain_text("type 0.04.")


def test_a_note_is_not_struck_anew_when_the_spot_is_edited(browser, server):
    note = PRICE["autocallable"]["value"]
    for initial, kept in ((None, 100), (104, 104)):
        request = note | {"payoff": note["payoff"] | {"initial": initial}}
        with visit(browser, link_to(server, request)) as page:
            field(page, "model.s0").fill("")
            field(page, "model.s0").press_sequentially("67")
            assert shown_request(page)["payoff"]["initial"] == kept
            field(page, "payoff.initial").fill("")
            field(page, "model.s0").fill("4500")
            assert "initial" not in shown_request(page)["payoff"]


def test_a_schedules_conventions_and_the_dividend_model(browser, server):
    asian = PRICE["market-asian"]["value"]
    schedule = {"first": "2027-03-19", "every": "3m", "calendar": ["XNYS", "XLON"]}
    schedule |= {"day": "third_friday", "roll": "preceding"}
    request = asian | {
        "valuation_date": "2026-12-24",
        "model": asian["model"] | {"dividend_model": "escrowed"},
        "payoff": asian["payoff"] | {"maturity": "2027-12-17", "fixings": schedule},
    }
    with visit(browser, link_to(server, request)) as page:
        assert shown_request(page) == request
        assert_valid(request)
        field(page, "payoff.fixings.day").select_option("")
        field(page, "payoff.fixings.calendar").fill("XNYS")
        fixings = shown_request(page)["payoff"]["fixings"]
        assert ("day" in fixings, fixings["calendar"]) == (False, "XNYS")


def test_errors_appear_beside_their_field_on_a_narrow_screen(browser, server):
    with visit(browser, server.url, width=360, allowed=[422]) as page:
        choose(page, "market-asian")
        for control in ("epsilon", "price"):
            expect(field(page, control)).to_be_in_viewport(ratio=1)
        field(page, "model.r").fill("300")
        press(page, "Price")
        expect(field(page, "error-model.r")).to_contain_text("this box is in percent")
        expect(field(page, "model.r")).to_be_focused()
        expect(field(page, "model.r")).to_be_in_viewport()
        field(page, "model.r").fill("3")
        page.get_by_text("Method", exact=True).click()
        field(page, "scheme").select_option("milstein")
        field(page, "epsilon").fill("0.05")
        press(page, "Price")
        assert shown_price(page) > 0
        expect(page.locator("#estimate")).to_be_in_viewport()
        expect(field(page, "error-model.r")).to_be_empty()
        expect(page.locator("#details .warning")).to_contain_text("Feller's condition")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_several_assets_and_their_greeks(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        choose(page, "basket-asian")
        press(page, "Add an asset")
        page.get_by_label("Correlation of assets 1 and 3").fill("-0.9")
        press(page, "Price")
        expect(field(page, "error-model.correlation")).to_contain_text("semi-definite")
        press(page, "Remove the last")
        page.get_by_label("Delta").check()
        field(page, "greek_tolerance").fill("10")
        field(page, "epsilon").fill("0.1")
        press(page, "Price")
        assert shown_price(page) > 0
        expect(rows(page, "Greeks").locator("th")).to_have_text(["Delta 1", "Delta 2"])


def test_from_pasted_quotes_to_an_autocallables_price_and_greeks(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        choose(page, "market-european")
        page.get_by_role("tab", name="Fit to quotes").click()
        page.locator("#quotes").fill(DAX.read_text().replace(",", "\t").replace(".", ","))
        field(page, "fit.s0").fill("4468.17")
        field(page, "fit.r").fill("3.57")
        press(page, "Fit Heston")
        expect(field(page, "error-fit.valuation_date")).to_contain_text("required")
        field(page, "fit.valuation_date").fill("2002-07-05")
        press(page, "Fit Heston")
        expect(page.locator(".smiles svg")).to_have_count(8)
        press(page, "Price with this model")
        assert shown_price(page) > 0
        assert shown_request(page)["payoff"]["strike"] == 4468.17
        expect(page.locator("#details")).to_contain_text("Implied volatility")

        field(page, "payoff.type").select_option("autocallable")
        for greek in ("Delta", "Vega"):
            page.get_by_label(greek).check()
        field(page, "greek_tolerance").fill("20")
        field(page, "epsilon").fill("0.1")
        press(page, "Price")
        price, request = shown_price(page), shown_request(page)
        assert (request["model"]["s0"], request["model"]["r"]) == (4468.17, 0.0357)
        assert request["model"]["rho"] < -0.3
        answer = server.price(request)
        assert answer["price"] == pytest.approx(price, abs=0.006)
        vega = rows(page, "Greeks").last.locator("td").first.inner_text().replace("−", "-")
        assert float(vega.split("±")[0]) == pytest.approx(answer["greeks"]["vega"]["value"], 0.02)
        expect(page.locator("#life rect")).to_have_count(8 + 2)
        expect(page.locator("#details")).to_contain_text("Expected life")


def test_sample_dropped_and_faulty_quotes(browser, server):
    with visit(browser, server.url, width=390, allowed=[422]) as page:
        page.get_by_role("tab", name="Fit to quotes").click()
        press(page, "Try sample quotes")
        expect(page.locator(".smiles svg")).to_have_count(4)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        saved = page.locator("#quotes").input_value().replace("2y", "3y").encode("utf-16")
        files = page.evaluate_handle(
            "bytes => { const data = new DataTransfer();"
            " data.items.add(new File([new Uint8Array(bytes)], 'q.txt')); return data; }",
            list(saved),
        )
        page.dispatch_event("#quotes", "drop", {"dataTransfer": files})
        expect(page.locator(".smiles h3").last).to_have_text("3y")

        text = f"maturity,strike,vol\n1,90,0.2\n1,100,{MARKUP}".encode()
        page.set_input_files("#file", {"name": "q.csv", "mimeType": "text/csv", "buffer": text})
        expect(page.locator("#fit-problem")).to_contain_text(re.compile("row 3.*<img"))
        expect(page.locator("#fitted")).to_be_hidden()


def test_a_chain_and_a_workbook_bring_their_own_market(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        choose(page, "market-european")
        page.get_by_role("tab", name="Fit to quotes").click()
        for name, data, said in (
            ("grid.xlsx", chains.workbook(), "sheet used"),
            ("chain.csv", chains.cboe().encode(), "Within bid and ask"),
        ):
            page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": data})
            expect(page.locator("#fitted")).to_contain_text(said)
            expect(page.locator(".smiles svg")).to_have_count(len(chains.EXPIRIES))
        press(page, "Price with this model")
        assert shown_price(page) > 0
        model = shown_request(page)["model"]
        assert model["s0"] == chains.SPOT and model["r"]["times"] and model["q"]["times"]


def test_a_fitted_local_volatility_outlives_the_choice_of_an_example(browser, server):
    with visit(browser, server.url) as page:
        page.locator("#ladder-on").evaluate("box => { box.checked = false; }")
        choose(page, "local-volatility")
        field(page, "epsilon").fill("0.2")
        page.get_by_role("tab", name="Fit to quotes").click()
        field(page, "fit.type").select_option("local_stochastic")
        expect(field(page, "fit.mixing")).to_be_visible()
        field(page, "fit.type").select_option("local_volatility")
        expect(field(page, "fit.mixing")).to_be_hidden()
        chain = {"name": "chain.csv", "mimeType": "text/csv", "buffer": chains.cboe().encode()}
        page.set_input_files("#file", chain)
        expect(page.locator("#fit-status")).to_contain_text("Fitted")
        expect(page.locator(".smiles svg")).to_have_count(len(chains.EXPIRIES))
        expect(page.locator(".fitted-grid svg")).to_be_visible()
        press(page, "Price with this model")
        assert shown_price(page) > 0
        model = shown_request(page)["model"]
        assert (model["type"], model["s0"]) == ("local_volatility", chains.SPOT)

        choose(page, "worst-of-autocallable")
        assert_valid(request := shown_request(page))
        assert request["model"]["assets"][0] == model
        page.reload()
        choose(page, "barrier")
        request = shown_request(page)
        assert (request["model"], request["payoff"]["strike"]) == (model, chains.SPOT)
        page.get_by_label("in the fitted market").uncheck()
        assert shown_request(page) == PRICE["barrier"]["value"]


def test_the_ladder_moves_the_spot_and_holds_the_notes_initial(browser, server):
    with visit(browser, server.url) as page:
        asked = []
        page.on("request", lambda r: r.url.endswith("/price") and asked.append(r.post_data_json))
        choose(page, "autocallable")
        field(page, "epsilon").fill("0.1")
        press(page, "Price")
        expect(rows(page, "Price by spot")).to_have_count(11)
        assert len({each["model"]["s0"] for each in asked}) == len(asked) == 10
        assert {each["payoff"]["initial"] for each in asked} == {100}
        cells = rows(page, "Price by spot").locator("td").all_text_contents()
        assert float(cells[0].split("±")[0]) < shown_price(page) - 10


def test_the_ladder_holds_a_grid_against_the_price(browser, server):
    request = PRICE["local-volatility"]["value"] | {"epsilon": 0.2}
    request["model"] = request["model"] | {"dividends": [{"time": 0.5, "amount": 8}]}

    def built(request):
        return intake.validate(request, PriceRequest).model.build(Clock(None, "act_365f"))

    with visit(browser, link_to(server, request)) as page:
        expect(field(page, "model.surface")).to_contain_text("15 values at 3 times to 2y")
        with page.expect_request("**/price") as asked:
            press(page, "Price")
        rung = built(asked.value.post_data_json)
    assert rung.s0 < 100
    moved = built(request).at_spot(rung.s0)
    assert rung.surface.rows[0][0] == pytest.approx(moved.surface.rows[0][0], abs=1e-8)


def test_a_leverage_is_kept_until_it_is_dropped(browser, server):
    model = PRICE["leverage"]["value"]["model"]
    with visit(browser, server.url) as page:
        expect(page.get_by_text("Leverage", exact=True)).to_be_hidden()
        choose(page, "leverage")
        expect(page.get_by_role("img", name="The leverage by moneyness")).to_be_visible()
        field(page, "model.type").select_option("multi_asset")
        field(page, "payoff.type").select_option("lookback")
        assert shown_request(page)["model"] == model
        press(page, "Drop the leverage")
        assert shown_request(page)["model"] == PRICE["lookback"]["value"]["model"]
        field(page, "model.type").select_option("local_volatility")
        expect(field(page, "model.surface")).to_contain_text("Flat at 20.0%")
        expect(field(page, "greeks-d_v0")).to_have_count(0)


def test_the_link_and_the_command_reproduce_the_price(browser, server):
    with visit(browser, server.url) as page:
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])

        def copied(name, notice):
            press(page, name)
            expect(page.locator("#copied")).to_have_text(notice)
            return page.evaluate("navigator.clipboard.readText()")

        choose(page, "market-european")
        page.get_by_text("payment, id").click()
        field(page, "payoff.id").fill(MARKUP)
        press(page, "Price")
        price = shown_price(page)
        link, command = copied("Copy link", "Link copied"), copied("Copy curl", "Command copied")
        seed = shown_request(page)["seed"]
        field(page, "payoff.strike").fill("105")
        expect(page.locator("#stale")).to_be_visible()
        assert "seed" not in shown_request(page)

    answer = json.loads(subprocess.check_output(["sh", "-c", command + " -s --noproxy '*'"]))
    assert (answer["id"], answer["seed"]) == (MARKUP, seed)
    assert answer["price"] == pytest.approx(price, abs=1e-4)
    with visit(browser, link) as page:
        assert shown_price(page) == price
        expect(page.locator("#details")).to_contain_text(MARKUP)


def test_a_damaged_link_gives_a_message_and_a_working_form(browser, server):
    good = PRICE["market-european"]["value"]
    links = {
        link_to(server, good)[:-9]: "damaged",
        f"{server.url}/#%7B%": "damaged",
        link_to(server, None): "damaged",
        link_to(server, good | {"payoff": {"type": "constructor"}}): "damaged",
        link_to(server, good | {"model": {"type": "multi_heston", "assets": 3}}): "damaged",
        link_to(server, good | {"colour": "red"}, priced=True): "colour",
    }
    with visit(browser, next(iter(links))) as page:
        for link, message in links.items():
            page.goto(link)
            expect(page.locator("#problem")).to_contain_text(message)
            assert_valid(shown_request(page))
            choose(page, "digital")
            expect(page.locator("#problem")).to_be_empty()


def test_cancel_stops_the_work(browser, server):
    with visit(browser, server.url) as page:
        choose(page, "market-asian")
        field(page, "epsilon").fill("1e-9")
        field(page, "time_limit").fill("300")
        press(page, "Price")
        expect(page.locator("#estimate")).to_contain_text("±")
        expect(page.locator("#progress")).to_be_visible()
        press(page, "Cancel")
        expect(page.locator("#status")).to_contain_text("Cancelled")
        wait_for(lambda: server.metric("mlmc_requests_in_flight") == 0)


def test_the_page_behind_the_gateway(browser, gateway):
    with visit(browser, gateway, allowed=[401]) as page:
        choose(page, "market-european")
        press(page, "Price")
        expect(page.get_by_label("API key")).to_be_focused()
        page.get_by_label("API key").fill(API_KEY)
        page.get_by_role("tab", name="Fit to quotes").click()
        press(page, "Try sample quotes")
        press(page, "Price with this model")
        assert shown_price(page) > 0
        expect(rows(page, "Price by spot")).to_have_count(11)
        state = base64.urlsafe_b64decode(page.url.partition("#")[2] + "==").decode()
        assert API_KEY not in state + page.locator("#curl").inner_text()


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


def test_the_solved_coupon_goes_in_the_form_and_prices_to_its_target(browser, server):
    with visit(browser, server.url, allowed=[422]) as page:
        page.locator("#ladder-on").evaluate("box => { box.checked = false; }")
        choose(page, "quanto")
        field(page, "seed").fill("0")
        field(page, "target").fill("50")
        page.keyboard.press("Enter")
        expect(field(page, "error-target")).to_contain_text("Cannot be reached")
        field(page, "payoff.coupon").fill("2, 2, 3, 3")
        expect(page.locator("#solve")).to_be_hidden()
        field(page, "payoff.coupon").fill("5")
        for typed, target in (("98", 98), ("", 100)):
            field(page, "target").fill(typed)
            press(page, "Solve for the coupon")
            expect(page.locator("#solved")).to_contain_text(f"gives {target}.")
            assert abs(shown_price(page) - target) < 0.1
            coupon = field(page, "payoff.coupon").input_value()
            expect(page.locator("#solved")).to_contain_text(f"{coupon} ± 0.0")
            assert shown_request(page)["payoff"]["coupon"] == pytest.approx(float(coupon) / 100)


@pytest.mark.parametrize(
    ("example", "boxes"),
    [
        (
            "quanto",
            {
                "payoff.autocall_barrier": ("None", "none"),
                "payoff.coupon": ("1, 2, 2.5, 3", [0.01, 0.02, 0.025, 0.03]),
                "payoff.payments": ("5d", "5d"),
                "payoff.put_gearing": ("125", 1.25),
                "payoff.protection": ("50", 0.5),
                "payoff.participation": ("150", 1.5),
                "payoff.upside_strike": ("105", 1.05),
                "payoff.upside_cap": ("20", 0.2),
                "payoff.bonus": ("4", 0.04),
                "payoff.missed_coupons": ("1", 1),
                "payoff.missed_amount": ("1.5", 0.015),
                "payoff.funding_spread": ("35bp", 0.0035),
                "model.quanto.volatility": ("22", 0.22),
            },
        ),
        (
            "phoenix",
            {"payoff.observations": ("2", 2), "payoff.payments": ("13m 2.1", [13 / 12, 2.1])},
        ),
        (
            "variance-swap",
            {
                "payoff.annualisation": ("52", 52),
                "payoff.cap": ("0.25", 0.25),
                "payoff.start": ("3m", 0.25),
            },
        ),
        ("barrier", {"payoff.window": ("3m, 9m", [0.25, 0.75])}),
    ],
)
def test_an_issuers_terms_reach_the_request(browser, server, example, boxes):
    with visit(browser, server.url) as page:
        choose(page, example)
        page.evaluate("document.querySelectorAll('#form details').forEach(d => { d.open = true; })")
        for path, (typed, _) in boxes.items():
            field(page, path).fill(typed)
        field(page, "model.type").select_option("black_scholes")  # which builds the form again
        request = shown_request(page)
        for path, (_, value) in boxes.items():
            assert reduce(getitem, path.split("."), request) == value, path
        assert_valid(request)
        expect(page.locator("#contract svg")).to_be_visible()


def test_a_fit_gives_a_quanto_its_own_rate_and_not_the_discount(browser, server):
    with visit(browser, server.url) as page:
        choose(page, "quanto")
        field(page, "model.r").fill("5")
        page.locator("#tab-quotes").click()
        press(page, "Try sample quotes")
        press(page, "Price with this model")
        model = shown_request(page)["model"]
        assert model["r"] == 0.05
        assert model["quanto"] == {"fx_volatility": 0.1, "correlation": -0.3, "r": 0.03}


def test_early_exercise_between_its_bounds(browser, server):
    def bounds():
        details = page.locator("#details").inner_text()
        return [float(each) for each in re.findall(r"(?i)er bound\s*([\d.]+) ±", details)]

    with visit(browser, server.url) as page:
        choose(page, "bermudan-max-call")
        field(page, "seed").fill("0")
        press(page, "Price")
        price, (lower, upper) = shown_price(page), bounds()
        assert lower <= price <= upper and price == pytest.approx(13.902, abs=0.3)
        expect(page.locator("#contract")).to_contain_text("Exercise dates")
        expect(page.locator("#study")).to_be_disabled()
        field(page, "payoff.exercise-form").select_option("absent")
        assert "exercise" not in shown_request(page)["payoff"]

        choose(page, "autocallable-greeks")
        expect(page.locator("#study")).to_be_enabled()
        field(page, "payoff.issuer_call-form").select_option("every")
        assert shown_request(page)["payoff"]["issuer_call"] is True
        expect(field(page, "payoff.autocall_barrier")).to_have_attribute("placeholder", "none")
        expect(page.locator("#contract")).not_to_contain_text("Autocall")
        field(page, "payoff.issuer_call-form").select_option("list")
        field(page, "payoff.issuer_call-list").fill("1y, 18m")
        assert shown_request(page)["payoff"]["issuer_call"] == [1, 1.5]
        field(page, "epsilon").fill("0.1")
        field(page, "seed").fill("0")
        press(page, "Price")
        price, (lower, upper) = shown_price(page), bounds()
        assert lower <= price <= upper
        expect(page.locator("#contract")).to_contain_text("Issuer may call")
        expect(rows(page, "Greeks")).to_have_count(4)
        expect(rows(page, "Price by spot")).to_have_count(11)
