"""`POST /quotes`: a file's bytes in, a calibration's `quotes` out."""

import re

import pytest

from app.limits import MAX_CHAIN_BODY
from tests.app import chains
from tests.app.test_input import problem

GRID = "Strike;3m;1y\r\n90;23,1%;22,0%\r\n100;19,0%;19,5%\r\n110;15,5%;17,2%\r\n"


def read(server, body, kind="text/csv", **query):
    return server.client.post("/quotes", content=body, params=query, headers={"content-type": kind})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_what_it_reads_can_be_calibrated(server, encoding):
    sheet = read(server, GRID.encode(encoding), s0=100).json()
    first = sheet["quotes"][0]
    assert (first["maturity"], first["strike"], first["volatility"]) == (0.25, 90, 0.231)
    assert len(sheet["places"]) == 6 and "row 2" in sheet["places"][0]
    assert server.price({"s0": 100, "quotes": sheet["quotes"]}, "/calibrate")["rmse"] < 0.01


def test_a_chain_comes_with_its_market_and_what_was_dropped(server):
    sheet = read(server, chains.cboe()).json()
    assert sheet["market"] == {"s0": chains.SPOT, "valuation_date": str(chains.TODAY)}
    request = sheet["market"] | {"quotes": sheet["quotes"], "left_out": sheet["left_out"]}
    assert server.price(request, "/calibrate")["inside_spread"] == 1
    assert problem(read(server, chains.nse()), 422)["errors"][0]["field"] == "expiry"
    assert read(server, chains.nse(), expiry="2027-06-18").json()["quotes"]
    assert read(server, chains.workbook(), "application/octet-stream").json()["market"]["q"]


def test_the_day_count_measures_tenors(server):
    sheet = read(server, "maturity,strike,vol\n90d,100,0.2", day_count="act_360").json()
    assert sheet["quotes"][0]["maturity"] == 0.25


@pytest.mark.parametrize("row", ["1,100,high", "1,-100,0.2", "1,1e999,0.2"])
def test_a_fault_names_its_row(server, row):
    answer = problem(read(server, f"maturity,strike,vol\n1,90,0.2\n{row}"), 422)
    assert "row 3" in answer["errors"][0]["field"]


def test_refusals(server):
    assert problem(read(server, GRID, s0="high"), 422)["errors"][0]["field"] == "s0"
    problem(read(server, ""), 400)
    problem(read(server, GRID, "text/plain"), 415)
    problem(read(server, b"1" * (MAX_CHAIN_BODY + 1)), 413)


def test_every_reference_in_the_schema_resolves(server):
    response = server.client.get("/openapi.json")
    named = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert named <= set(response.json()["components"]["schemas"])
