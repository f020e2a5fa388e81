"""Responses as tables for a person to read."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import singledispatch
from itertools import accumulate

from rich.box import SIMPLE_HEAD
from rich.console import Console, RenderableType
from rich.table import Column, Table
from rich.text import Text

from app.problems import printable
from app.schemas.calibration import CalibrationResponse
from app.schemas.contract import Contract
from app.schemas.responses import (
    BatchResponse,
    Body,
    Life,
    Notice,
    PriceResponse,
    Rates,
    SolveResponse,
    StudyResponse,
    Totals,
)
from app.terminal.figures import DeskUnits, with_error
from app.terminal.fit import chosen, coverage, fit_quality, grid_of, parameters, smiles

_MOST_MATURITIES = 10
_NO_RATES = "the levels support no rate"


def show(response: Body) -> None:
    Console(highlight=False).print(*render(response), sep="\n")


@singledispatch
def render(response: Body) -> Iterator[RenderableType]:
    raise TypeError(f"no table for {type(response)}")


@render.register
def _price(response: PriceResponse | SolveResponse) -> Iterator[RenderableType]:
    if isinstance(response, SolveResponse):
        value = with_error(response.value, response.value_rmse)
        yield Text.assemble(f"{response.request.solve_for:10} ", (value, "bold"))
    verdict = _verdict(response.converged)
    yield Text.assemble(
        "price      ", (with_error(response.price, response.rmse), "bold"), "  ", verdict
    )
    for side, bound in response.exercise or ():
        yield Text(f"{side:10} {with_error(bound.value, bound.rmse)}")
    if reference := response.reference:
        yield Text(f"reference  {reference.price:.10g} ({reference.method})")
    if response.implied_volatility is not None:
        yield Text(f"implied    {response.implied_volatility:.2%} volatility")
    units = DeskUnits(response.request.day_count)
    for name, greek in (response.greeks or {}).items():
        yield Text(f"{name:10} {units.with_unit(name, greek)}")
    if life := response.autocall:
        yield Text(f"life       {_life(life)}")
        yield _calls(life, response.request.payoff)
        yield Text(
            f"The chances of a call and of a loss are each ± {100 * life.rmse:.2g}% or less."
        )
    if any(assets := response.asset_greeks or []):
        names = dict.fromkeys(name for greeks in assets for name in greeks)
        yield _table(
            ["asset", *map(units.heading, names)],
            (
                [asset, *(units.figure(name, greeks.get(name)) for name in names)]
                for asset, greeks in enumerate(assets)
            ),
        )
    yield _table(
        ["level", "steps", "price", "samples", "mean", "variance", "kurtosis"],
        (
            [
                n.level,
                n.steps,
                with_error(n.price, n.price_error),
                n.samples,
                n.mean,
                n.variance,
                n.kurtosis,
            ]
            for n in response.levels
        ),
    )
    yield Text("A level's price is the estimate on its grid, ± its sampling error.")
    if response.offset:
        yield Text(
            f"Offset {response.offset:.6g} is known in closed form; the levels' means add the rest."
        )
    if rates := _rates(response.rates):
        yield Text(f"Fitted rates: {rates}")
    yield from _footer(response, response.warnings)


def _life(life: Life) -> str:
    return f"{life.expected_life:.2f} years, with a {life.loss_probability:.1%} chance of a loss"


def _calls(life: Life, note: Contract) -> Table:
    """By date, if the request gave dates. Those that have passed are the earliest."""
    given = getattr(note, "observations", None)
    days = (
        sorted({day for day in given if isinstance(day, date)}) if isinstance(given, list) else []
    )
    chances = [f"{chance:.1%}" for chance in life.call_probabilities]
    so_far = [f"{min(chance, 1):.1%}" for chance in accumulate(life.call_probabilities)]
    columns: dict[str, Sequence[object]] = {
        "years": life.times,
        "called": chances,
        "by then": so_far,
    }
    if days and len(days) == len(given or ()) >= len(chances):
        columns = {"date": days[len(days) - len(chances) :], **columns}
    return _table(list(columns), zip(*columns.values(), strict=True))


@render.register
def _batch(response: BatchResponse) -> Iterator[RenderableType]:
    units = DeskUnits(response.request.day_count)

    def rows() -> Iterator[list[object]]:
        pairs = zip(response.request.payoffs, response.results, strict=True)
        for index, (payoff, result) in enumerate(pairs):
            figures = [with_error(result.price, result.rmse)] + [
                f"{name} {units.with_unit(name, figure)}"
                for name, figure in (*(result.exercise or ()), *result.named_greeks())
            ]
            if result.implied_volatility is not None:
                figures.append(f"implied {result.implied_volatility:.2%}")
            if life := result.autocall:
                loss = f"{life.loss_probability:.1%} ± {100 * life.rmse:.2g}%"
                figures.append(f"life {life.expected_life:.2f}y, loss {loss}")
            contract = payoff.title, getattr(payoff, "strike", None), payoff.maturity
            yield [
                printable(payoff.id) if payoff.id else index,
                *contract,
                "\n".join(figures),
                "yes" if result.converged else "NO",
            ]

    yield _table(["", "payoff", "strike", "maturity", "price", "converged"], rows())
    warnings = (
        Notice(code=f"payoffs.{index} {warning.code}", message=warning.message)
        for index, result in enumerate(response.results)
        for warning in result.warnings
    )
    yield from _footer(response, warnings)


@render.register
def _study(response: StudyResponse) -> Iterator[RenderableType]:
    yield _table(
        ["level", "steps", "payoff mean", "mean", "var standard", "var antithetic"],
        (
            [
                n.level,
                n.steps,
                n.payoff_mean,
                n.antithetic.mean,
                n.standard.variance,
                n.antithetic.variance,
            ]
            for n in response.levels
        ),
    )
    yield Text(f"standard:   {_rates(response.rates.standard) or _NO_RATES}")
    yield Text(f"antithetic: {_rates(response.rates.antithetic) or _NO_RATES}")
    yield _table(
        ["epsilon", "estimator", "random numbers", "× epsilon²", ""],
        (
            [
                r.epsilon,
                r.estimator,
                r.random_numbers,
                r.epsilon**2 * r.random_numbers,
                "projected" * r.projected,
            ]
            for r in response.runs
        ),
    )
    yield from _footer(response, response.warnings)


@render.register
def _calibration(response: CalibrationResponse) -> Iterator[RenderableType]:
    yield Text.assemble((fit_quality(response), "bold"), "  ", _verdict(response.converged))
    yield Text()
    for name, value in parameters(response).items():
        root = f"  ({value**0.5:.1%} volatility)" if name in ("v0", "theta") else ""
        yield Text(f"{name:6}{value:10.5g}{root}")
    if grid := grid_of(response):
        yield Text(str(grid))

    every = smiles(response)
    shown = chosen(every, _MOST_MATURITIES)
    forwards = {each.years: f"{each.forward:.6g}" for each in response.forwards}

    def rows() -> Iterator[list[object]]:
        for smile in shown:
            forward = forwards.get(smile.quotes[0].years)
            row: list[object] = [smile.maturity, forward, len(smile.errors), None, None, None]
            if errors := smile.errors:
                strike, worst = max(errors, key=lambda pair: abs(pair[1]))
                rmse = (sum(error**2 for _, error in errors) / len(errors)) ** 0.5
                row[3:] = f"{100 * rmse:.2f}", f"{100 * worst:+.2f}", f"{strike:.10g}"
            yield row

    yield _table(["maturity", "forward", "quotes", "rmse", "worst", "at strike"], rows())
    if len(shown) < len(every):
        yield Text(f"That is {len(shown)} of {len(every):,} maturities; --json has them all")
    yield from map(Text, coverage(response))
    yield Text(f"Errors are model less market. Fitted in {response.elapsed_seconds:.2f} s")
    yield from _warnings(response.warnings)


def _verdict(converged: bool) -> tuple[str, str]:
    return ("converged", "green") if converged else ("NOT converged", "bold red")


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    columns = (Column(name, justify="right", no_wrap=name == "price") for name in header)
    table = Table(*columns, box=SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    return table


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return format(value, "," if isinstance(value, int) else ".4g")
    return "-" if value is None else str(value)


def _rates(rates: Rates) -> str:
    return ", ".join(f"{name} {rate:.2f}" for name, rate in rates if rate is not None)


def _footer(totals: Totals, warnings: Iterable[Notice]) -> Iterator[Text]:
    yield Text(f"{totals.cost:,} steps in {totals.elapsed_seconds:.2f} s, seed {totals.seed}")
    yield from _warnings(warnings)


def _warnings(warnings: Iterable[Notice]) -> Iterator[Text]:
    for warning in warnings:
        yield Text.assemble((f"{warning.code}: ", "bold yellow"), warning.message)
