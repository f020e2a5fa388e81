"""A book's risk, from lists or from sheets."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app import intake, operations
from app.sheets.book.valuation import Valuation
from app.terminal import inputs
from app.terminal.book.exposure import Exposure
from app.terminal.book.market import for_risk, scenarios_in
from app.terminal.inputs import Fields, Source
from engine import InvalidInput
from engine.hosting import stopping
from mlmc_pricer.plain import is_frame, plain
from mlmc_pricer.results import IncompleteRisk, Risk
from mlmc_pricer.running import answer, cores, folded, in_keywords, note, run_since
from mlmc_pricer.sources import fit_of, path_of, reading, table

_MOST_NAMED = 20  # faults in the log; the result has them all
_FIRST_ROW = 2  # of a DataFrame, below its headings


def value(market: object, positions: Any, scenarios: Any, fields: Fields, workers: object) -> Risk:
    arrival, count = time.monotonic(), cores(workers)
    source = _with_scenarios(_market(market, folded(plain(fields))), scenarios)
    request: Any = source.document
    data = table(positions, "positions")
    if data is None or not inputs.is_book(path_of(positions) or "", data, hinted=True):
        with reading("positions"):
            listed = plain(positions, "positions") if data is None else intake.read(data)
        request = folded(request | {"positions": listed})
        return answer(operations.RISK, Risk.of, replace(source, document=request), count)

    seconds = intake.seconds_to_check(request, math.inf)
    with reading("positions"), source.locating(), stopping(seconds):
        valuation = Valuation.of(request, data)
    book, bad = valuation.book, valuation.bad
    faults = [book.located(row, fault) for row in sorted(bad) for fault in bad[row]]
    if valuation.job is None:
        raise InvalidInput("positions", in_keywords("\n".join(faults[:_MOST_NAMED])))
    note(source.notes + book.notes + faults[:_MOST_NAMED])
    with source.locating(), operations.translated_errors():
        result = run_since(arrival, valuation.job, valuation.request.time_limit, count)
    good = Risk.of(valuation.request, result)
    exposure = Exposure.of_book(valuation, good)  # which gives the positions their rows' warnings
    whole = IncompleteRisk.beside(good, exposure) if bad else good
    if is_frame(positions):
        good.label(positions.index[[row - _FIRST_ROW for row in valuation.rows]])
        whole.label(positions.index[[trade.row - _FIRST_ROW for trade in book.trades]])
    return whole


def _market(market: object, fields: Fields) -> Source:
    """A request with no positions."""
    if path := path_of(market):
        clock = {name: fields[name] for name in inputs.CLOCK if fields.get(name) is not None}
        with reading("market"):
            source = for_risk(path, None, clock)
        given = {name: each for name, each in fields.items() if each is not None}
        return Source(inputs.overridden(source.document, given), notes=source.notes)
    if not (isinstance(market, Mapping) and isinstance(assets := market.get("assets"), Mapping)):
        raise InvalidInput("market", 'must be as in {"assets": {"SPX": a model or a fit}}')
    fits = {str(name): fit_of(each, f"market.assets.{name}") for name, each in assets.items()}
    market = {**market, "assets": {name: fit["model"] for name, fit in fits.items()}}
    return inputs.with_fits(Source(folded(fields | {"market": plain(market, "market")})), fits)


def _with_scenarios(source: Source, scenarios: object) -> Source:
    request: Any = source.document
    if scenarios is None:
        return source
    if (data := table(scenarios, "scenarios")) is None:
        shocks = folded({"scenarios": plain(scenarios, "scenarios")})
        return replace(source, document=request | shocks)
    with reading("scenarios"):
        names = list(request["market"]["assets"])
        shocks, rows = scenarios_in(path_of(scenarios) or "", data, names)
    request = request | {"scenarios": shocks}
    return replace(source, document=request, flagged=frozenset(["scenarios"]), scenario_rows=rows)
