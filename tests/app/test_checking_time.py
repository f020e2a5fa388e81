"""Checking a request counts against its time limit, takes turns, and can be stopped."""

import asyncio
import datetime as dt
import itertools
import json
import threading

import holidays
import pytest

import engine
from app import intake
from app.exit_codes import UNCONVERGED
from app.routes.lanes import Lane
from app.terminal.commands import execute
from engine.hosting import checkpoint, stopping
from engine.market import exchanges
from tests.app.test_schedules import asian
from tests.cases import prepared
from tests.server import PATIENCE

CODES = [code for code in holidays.list_supported_financial() if code.startswith("X")]


def long_batch(**more):
    request = asian()
    del request["payoff"]
    calendars = itertools.islice(itertools.cycle(CODES), 300)
    payoffs = [asian("2099-12-18", every="1m", calendar=each)["payoff"] for each in calendars]
    return request | {"payoffs": payoffs} | more


@pytest.fixture
def years_made():
    exchanges._holidays.cache_clear()
    return lambda: exchanges._holidays.cache_info().currsize


def test_only_the_years_that_are_needed_are_made_and_only_once(years_made):
    for name in ("XNYS", "NYSE"):
        engine.schedule(dt.date(2030, 6, 3), dt.date(2090, 6, 3), "20y", name)
    assert years_made() == 4


def test_checking_stops_within_a_year_of_holidays(years_made):
    with stopping(PATIENCE, lambda: years_made() >= 100), pytest.raises(engine.OutOfTime):
        prepared(long_batch())
    assert years_made() == 100


def test_the_command_line_counts_it(counted_time, years_made, tmp_path, capsys):
    (tmp_path / "batch.json").write_text(json.dumps(long_batch(time_limit=1)))
    assert execute("price", str(tmp_path / "batch.json"), json=True) == UNCONVERGED
    assert "raise time_limit" in capsys.readouterr().err and years_made() < 2000


@pytest.mark.parametrize(
    ("document", "seconds"),
    [({"time-limit": "2"}, 2), ({"time_limit": 1e-9}, 0.4), ({"time_limit": "x"}, 10), ([], 10)],
)
def test_the_limit_is_read_before_the_rest(document, seconds):
    assert intake.seconds_to_check(document, 10) == seconds


def test_the_server_counts_it(server):
    response = server.post(long_batch(time_limit=0.01), "/price/batch")
    assert response.status_code == 503 and "was checked" in response.json()["detail"]


def test_an_endless_action_lets_others_pass_and_ends_when_cancelled():
    started, stopped = threading.Event(), threading.Event()

    def endless():
        started.set()
        try:
            while True:
                checkpoint()
        finally:
            stopped.set()

    async def both():
        lane = Lane(1)
        long = asyncio.create_task(lane.run(endless))
        await asyncio.to_thread(started.wait, PATIENCE)
        assert await asyncio.wait_for(lane.run(stopped.is_set), PATIENCE) is False
        long.cancel()
        assert await asyncio.to_thread(stopped.wait, PATIENCE)

    asyncio.run(both())
