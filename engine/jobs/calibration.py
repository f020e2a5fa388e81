"""A calibration: cleans the quotes, runs the chosen model's fit, and reports on it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from engine.calibration import notices
from engine.calibration.chain import Chain, ExpiryForward
from engine.calibration.domain import NAMES, Domain
from engine.calibration.quotes import Limits, Quote, Quotes
from engine.calibration.targets import Targets
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput
from engine.core.results import Notice
from engine.jobs.base import Submission
from engine.jobs.fit import Fit
from engine.jobs.heston_fit import HestonFit
from engine.jobs.leverage_fit import LeverageFit
from engine.jobs.local_fit import LocalFit
from engine.market.curves import Rate
from engine.market.forward import Dividend
from engine.models.heston import Heston
from engine.models.local_volatility import LocalVolatility

_TYPES = ("heston", "local_volatility", "local_stochastic")


@dataclass(frozen=True)
class FittedQuote:
    """`fitted_volatility` is None if it was left out, and `volatility` if its price gives none."""

    maturity: float
    strike: float
    weight: float
    volatility: float | None
    fitted_volatility: float | None
    option: str | None = None
    bid: float | None = None
    ask: float | None = None
    bid_volatility: float | None = None
    ask_volatility: float | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The outcome of `calibrate`. Errors are in volatility, where 0.01 is one point."""

    model: Heston | LocalVolatility
    rmse: float
    max_error: float
    quotes: tuple[FittedQuote, ...]
    converged: bool
    warnings: tuple[Notice, ...]
    elapsed_seconds: float
    inside_spread: float | None = None
    left_out: Mapping[str, int] = field(default_factory=dict, hash=False)
    forwards: tuple[ExpiryForward, ...] = ()


class Calibrating:
    """A `Job`."""

    def __init__(
        self,
        quotes: Sequence[Quote],
        *,
        s0: float,
        r: Rate | None,
        q: Rate,
        dividends: Sequence[Dividend],
        fixed: Mapping[str, float] | None,
        feller: bool,
        dividend_model: str | None = None,
        imply_forwards: bool | None = None,
        limits: Limits | None = None,
        type: str = "heston",
        mixing: float | None = None,
    ) -> None:
        _check_choices(type, mixing, fixed, feller)
        self._quotes = tuple(quotes)
        columns = Quotes.of(self._quotes)
        still: dict[str, Any] = dict.fromkeys(NAMES, 0.0)
        rate = 0.0 if r is None else r
        given = Heston(
            s0=s0, r=rate, q=q, dividends=dividends, dividend_model=dividend_model, **still
        )
        domain = Domain(fixed or {}, feller=feller)
        self._chain = chain = Chain(
            columns,
            given.forward,
            limits=limits or Limits(),
            imply_forwards=imply_forwards,
            keep_r=r is not None,
            escrowed=dividend_model == "escrowed",
        )
        market = replace(given, s0=chain.forward.s0, r=chain.forward.r, q=chain.forward.q)
        if not len(chain.kept):
            raise _nothing_left(chain)
        targets = Targets.of(chain)
        self._weighed = targets.weights.nonzero()[0]
        if not len(self._weighed):
            raise InvalidInput(
                "quotes", "needs at least one that can be fitted with a weight above 0"
            )
        self._fitted = targets.take(self._weighed)
        self._fit: Fit
        if type == "heston":
            self._fit = HestonFit(chain, market, domain)
        elif type == "local_volatility":
            self._fit = LocalFit(chain, market)
        else:
            self._fit = LeverageFit(chain, market, domain, 1.0 if mixing is None else mixing)
        self.uses_kernels = type != "heston"
        self._rounds = self._fit.script()

    def next_round(self) -> Iterator[Submission] | None:
        submission = next(self._rounds, None)
        return submission and iter([submission])

    def fraction_done(self) -> float:
        return self._fit.fraction_done()

    def result(self, elapsed_seconds: float) -> Calibration:
        fit, chain, (_, wanted, weights) = self._fit.result(), self._chain, self._fitted
        errors = fit.volatilities[self._weighed] - wanted
        rmse = float(np.average(errors**2, weights=weights)) ** 0.5
        volatilities = np.full(len(self._quotes), np.nan)
        volatilities[chain.kept] = fit.volatilities
        return Calibration(
            model=fit.model,
            rmse=rmse,
            max_error=float(np.abs(errors).max()),
            quotes=tuple(self._fitted_quotes(volatilities)),
            inside_spread=chain.inside_spread(volatilities),
            left_out=chain.left_out,
            forwards=chain.expiries(),
            converged=not fit.failures,
            warnings=(
                *fit.failures,
                *chain.notices,
                *notices.input_warnings(self._fitted, chain.forward),
                *fit.warnings,
                *notices.poor_fit(rmse, self._fitted),
                *notices.left_out(chain),
            ),
            elapsed_seconds=elapsed_seconds,
        )

    def _fitted_quotes(self, fitted: Floats) -> Iterator[FittedQuote]:
        chain = self._chain
        columns = chain.volatilities, fitted, chain.bid_volatilities, chain.ask_volatilities
        for quote, weight, middle, model, bid, ask in zip(
            self._quotes, chain.weights.tolist(), *map(_positive, columns), strict=True
        ):
            terms = quote.option, quote.bid, quote.ask
            yield FittedQuote(quote.maturity, quote.strike, weight, middle, model, *terms, bid, ask)


def _check_choices(
    type: str, mixing: float | None, fixed: Mapping[str, float] | None, feller: bool
) -> None:
    if type not in _TYPES:
        raise InvalidInput("type", f"must be one of {', '.join(_TYPES)}")
    if mixing is not None and type != "local_stochastic":
        reason = "scales sigma under a leverage, so it needs the type local_stochastic"
        raise InvalidInput("mixing", reason)
    if mixing is not None and not (isinstance(mixing, Real) and 0 <= mixing <= 1):
        raise InvalidInput("mixing", "must be a number from 0 to 1")
    for name, given in (("fixed", fixed), ("feller", feller)):
        if given and type == "local_volatility":
            reason = "is about Heston's parameters, and a local volatility has none"
            raise InvalidInput(name, f"{reason}; leave it out, or use the type local_stochastic")


def _nothing_left(chain: Chain) -> InvalidInput:
    advice = "Check s0 and r, and that prices are in the unit of s0"
    if len(chain.faults) == len(chain.reasons):
        return InvalidInput(
            "quotes.0", f"is left out, as is every other: {chain.faults[0]}. {advice}"
        )
    counts = "; ".join(f"{reason}: {count:,}" for reason, count in chain.left_out.items())
    return InvalidInput(
        "quotes", f"are all left out ({counts}). {advice}, and the valuation date and any limits"
    )


def _positive(volatilities: Floats) -> list[float | None]:
    return [each if 0 < each < math.inf else None for each in volatilities.tolist()]
