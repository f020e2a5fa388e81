"""What the positions of a book share, from `--market`, `--scenarios` and the other flags."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from app import intake
from app.problems import Problem, printable
from app.schemas.spelling import respelled
from app.sheets.book.scenarios import read_scenarios
from app.terminal import inputs
from app.terminal.inputs import Fields, Source, overridden, value_of

_OF_A_MARKET = ("assets", "correlations")
_FORM = 'must be as in {"assets": {"SPX": a model}}, or a request that has such a market'


def for_risk(market: str, scenarios: str | None, flags: Fields) -> Source:
    """A request with no positions."""
    with _under("--market"):
        request, fits = _request(market)
    rows: list[int] = []
    if scenarios:
        with _under("--scenarios"):
            shocks, rows = scenarios_in(scenarios, inputs.contents(scenarios), list(fits))
        request = overridden(request, {"scenarios": shocks})
    source = inputs.with_fits(inputs.with_flags(request, flags), fits)
    flagged = source.flagged | {"market"} | ({"scenarios"} if scenarios else set())
    return replace(source, flagged=flagged, scenario_rows=rows)


def scenarios_in(file: str, data: bytes, assets: list[str]) -> tuple[object, list[int]]:
    """And their rows, if they are in a sheet."""
    if inputs.is_book(file, data, hinted=True):
        by_row = read_scenarios(data, assets)
        return list(by_row.values()), list(by_row)
    shocks = intake.read(data)
    return shocks.get("scenarios", [shocks]) if isinstance(shocks, dict) else shocks, []


@contextmanager
def _under(flag: str) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        errors = problem.details.errors or ()
        faults = [(f"{flag} {e.field.removeprefix('market.')}".strip(), e.message) for e in errors]
        raise Problem.invalid(faults or [(flag, problem.details.detail)]) from None


def _request(file: str) -> tuple[Any, dict[str, Fields]]:
    """And the assets' fits, whose many quotes are dropped before a request's limits apply."""
    data = inputs.contents(file, inputs.LARGEST_FIT)
    try:
        whole = json.loads(data, object_pairs_hook=_once_each)
    except (ValueError, RecursionError):
        whole = intake.read(data, inputs.LARGEST_FIT)  # which says where it breaks
    if not isinstance(whole, dict):
        raise Problem(422, _FORM)
    if (market := value_of(whole, "market")) is None or value_of(whole, "model"):
        if value_of(whole, "assets") is None and {"model", "type"} & set(whole):
            whole = {"assets": {Path(file).stem: whole}}
        market = {key: whole.pop(key) for key in list(whole) if respelled(key, _OF_A_MARKET)}
    if not (isinstance(market, dict) and isinstance(assets := value_of(market, "assets"), dict)):
        raise Problem(422, _FORM)
    fits = {name: _fit(name, each, Path(file).parent) for name, each in assets.items()}
    market = overridden(market, {"assets": {name: fit["model"] for name, fit in fits.items()}})
    request = overridden(whole, {"market": market, "positions": None})
    return intake.read(json.dumps(request).encode(), inputs.LARGEST_FIT), fits


def _fit(name: str, given: object, folder: Path) -> Fields:
    if isinstance(given, str):
        return inputs.fit_in(str(folder / given), f"assets.{name}")
    if isinstance(given, dict) and "model" in given:
        return {key: given.get(key) for key in inputs.OF_A_FIT}
    return {"model": given}


def _once_each(pairs: list[tuple[str, object]]) -> Fields:
    if len(fields := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise Problem.invalid([(printable(key), "is repeated; give it once")])
    return fields
