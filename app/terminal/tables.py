"""Responses as tables for a person to read."""

from collections.abc import Iterable, Iterator, Sequence
from functools import singledispatch

from rich.box import SIMPLE_HEAD
from rich.console import Console, RenderableType
from rich.table import Column, Table
from rich.text import Text

from app.problems import printable
from app.schemas.calibration import CalibrationResponse
from app.schemas.responses import (
    BatchResponse,
    Body,
    Notice,
    PriceResponse,
    Rates,
    StudyResponse,
    Totals,
)
from app.terminal.figures import with_error
from app.terminal.fit import PARAMETERS, fit_quality, smiles


def show(response: Body) -> None:
    Console(highlight=False).print(*render(response), sep="\n")


@singledispatch
def render(response: Body) -> Iterator[RenderableType]:
    raise TypeError(f"no table for {type(response)}")


@render.register
def _price(response: PriceResponse) -> Iterator[RenderableType]:
    verdict = _verdict(response.converged)
    yield Text.assemble(
        "price      ", (with_error(response.price, response.rmse), "bold"), "  ", verdict
    )
    if reference := response.reference:
        yield Text(f"reference  {reference.price:.10g} ({reference.method})")
    if response.implied_volatility is not None:
        yield Text(f"implied    {response.implied_volatility:.2%} volatility")
    for name, greek in response.named_greeks():
        yield Text(f"{name:10} {with_error(greek.value, greek.rmse)}")
    if life := response.autocall:
        yield Text(
            f"life       {life.expected_life:.2f} years, with a {life.loss_probability:.1%} "
            "chance of a loss"
        )
        chances = (f"{chance:.1%}" for chance in life.call_probabilities)
        yield _table(["years", "called"], zip(life.times, chances, strict=True))
    yield _table(
        ["level", "steps", "samples", "mean", "variance", "std error", "kurtosis"],
        (
            [n.level, n.steps, n.samples, n.mean, n.variance, n.standard_error, n.kurtosis]
            for n in response.levels
        ),
    )
    yield Text(f"offset {response.offset:.6g}, {_rates(response.rates)}")
    yield from _footer(response, response.warnings)


@render.register
def _batch(response: BatchResponse) -> Iterator[RenderableType]:
    def rows() -> Iterator[list[object]]:
        pairs = zip(response.request.payoffs, response.results, strict=True)
        for index, (payoff, result) in enumerate(pairs):
            figures = [with_error(result.price, result.rmse)] + [
                f"{name} {with_error(greek.value, greek.rmse)}"
                for name, greek in result.named_greeks()
            ]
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
    yield Text(f"standard:   {_rates(response.rates.standard)}")
    yield Text(f"antithetic: {_rates(response.rates.antithetic)}")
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
    for name in PARAMETERS:
        value = getattr(response.model, name)
        root = f"  ({value**0.5:.1%} volatility)" if name in ("v0", "theta") else ""
        yield Text(f"{name:6}{value:10.5g}{root}")

    def rows() -> Iterator[list[object]]:
        for smile in smiles(response):
            row: list[object] = [smile.maturity, len(smile.errors), None, None, None]
            if errors := smile.errors:
                strike, worst = max(errors, key=lambda pair: abs(pair[1]))
                rmse = (sum(error**2 for _, error in errors) / len(errors)) ** 0.5
                row[2:] = f"{100 * rmse:.2f}", f"{100 * worst:+.2f}", f"{strike:.10g}"
            yield row

    yield _table(["maturity", "quotes", "rmse", "worst", "at strike"], rows())
    yield Text(f"Errors are model less market. Fitted in {response.elapsed_seconds:.2f} s")
    yield from _warnings(response.warnings)


def _verdict(converged: bool) -> tuple[str, str]:
    return ("converged", "green") if converged else ("NOT converged", "bold red")


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    table = Table(*(Column(name, justify="right") for name in header), box=SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    return table


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return format(value, "," if isinstance(value, int) else ".4g")
    return "-" if value is None else str(value)


def _rates(rates: Rates) -> str:
    return ", ".join(f"{name} {'-' if rate is None else f'{rate:.2f}'}" for name, rate in rates)


def _footer(totals: Totals, warnings: Iterable[Notice]) -> Iterator[Text]:
    yield Text(f"{totals.cost:,} steps in {totals.elapsed_seconds:.2f} s, seed {totals.seed}")
    yield from _warnings(warnings)


def _warnings(warnings: Iterable[Notice]) -> Iterator[Text]:
    for warning in warnings:
        yield Text.assemble((f"{warning.code}: ", "bold yellow"), warning.message)
