"""A fit of Heston's model to quotes: descents from several starts, until the best is confirmed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from engine.calibration import notices
from engine.calibration.chain import Chain, ExpiryForward
from engine.calibration.cumulant import Parameters
from engine.calibration.descent import EXACT, Descent, Minimum, starts
from engine.calibration.domain import NAMES, Domain
from engine.calibration.quotes import Limits, Quote, Quotes
from engine.calibration.surface import Smiles, Surface
from engine.calibration.targets import Targets
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, OutOfTime
from engine.core.results import Notice
from engine.jobs.base import Submission
from engine.market.curves import Rate
from engine.market.forward import Dividend
from engine.models.heston import Heston
from engine.models.local_volatility import LocalVolatility

_TYPES = ("heston", "local_volatility", "local_stochastic")
_SEARCHED = 300  # quotes. With more, the search uses a sample, and its best is refined on all.
_AGREEING = 1e-4  # relative, of two minima's RMSEs
_TRUSTED = 1e-5  # relative, of a fitted volatility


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


@dataclass(frozen=True)
class _Valuation:
    """A task."""

    surface: Surface
    parameters: Parameters

    @property
    def work(self) -> float:
        return 1e4 * len(self.surface.k)

    def __call__(self) -> Smiles:
        return self.surface.smiles(self.parameters)


class Calibrating:
    """A `Job`."""

    uses_kernels = False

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
        self._domain = Domain(fixed or {}, feller=feller)
        self._chain = chain = Chain(
            columns,
            given.forward,
            limits=limits or Limits(),
            imply_forwards=imply_forwards,
            keep_r=r is not None,
            escrowed=dividend_model == "escrowed",
        )
        self._market = replace(given, s0=chain.forward.s0, r=chain.forward.r, q=chain.forward.q)
        self._kept = chain.kept
        if not len(self._kept):
            raise _nothing_left(chain)
        self._targets = Targets.of(chain)
        self._weighed = self._targets.weights.nonzero()[0]
        if not len(self._weighed):
            raise InvalidInput(
                "quotes", "needs at least one that can be fitted with a weight above 0"
            )
        self._fitted = self._targets.take(self._weighed)
        self._best: Minimum | None = None
        self._valued: tuple[Minimum, Smiles] | None = None  # at every quote that is kept
        self._descents, self._finished = 0, False
        self._rounds = self._script()

    def next_round(self) -> Iterator[Submission] | None:
        submission = next(self._rounds, None)
        return submission and iter([submission])

    def _script(self) -> Iterator[Submission]:
        sample, found = _sample(self._fitted), list[Minimum]()
        for start in starts(sample):
            yield Submission(Descent(sample, self._domain, start, self._best), found.append)
            self._descents += 1
            best = min(found, key=lambda minimum: minimum.rmse)
            if best is not self._best:
                self._best = best
                yield from self._value(best)
            if _is_confirmed(best, found, self._domain):
                break
        for _ in range(2):
            if sample is self._fitted and best.settled:
                break
            sample = self._fitted
            yield Submission(Descent(sample, self._domain, best.parameters), found.append)
            yield from self._value(best := found[-1])
        self._finished = True

    def _value(self, best: Minimum) -> Iterator[Submission]:
        def keep(smiles: Smiles) -> None:
            self._valued = best, smiles

        if len(best.smiles.volatilities) == len(self._kept):
            keep(best.smiles)
        else:
            yield Submission(_Valuation(self._targets.surface, best.parameters), keep)

    def fraction_done(self) -> float:
        return 1 - 0.5**self._descents

    def result(self, elapsed_seconds: float) -> Calibration:
        if self._valued is None:
            raise OutOfTime
        (best, smiles), (_, wanted, weights) = self._valued, self._fitted
        weighed = Smiles(*(column[self._weighed] for column in smiles))
        errors = weighed.volatilities - wanted
        if not np.isfinite(errors).all():
            raise InvalidInput(
                "quotes",
                "has options that no model within reach can value; check the strikes and `fixed`",
            )
        best = best._replace(
            rmse=float(np.average(errors**2, weights=weights)) ** 0.5, smiles=weighed
        )
        fitted = np.full(len(self._quotes), np.nan)
        fitted[self._kept] = smiles.volatilities
        failures = list(self._failures(best))
        return Calibration(
            model=replace(self._market, **best.parameters._asdict()),
            rmse=best.rmse,
            max_error=float(np.abs(errors).max()),
            quotes=tuple(self._fitted_quotes(fitted)),
            inside_spread=self._chain.inside_spread(fitted),
            left_out=self._chain.left_out,
            forwards=self._chain.expiries(),
            converged=not failures,
            warnings=(
                *failures,
                *self._chain.notices,
                *notices.input_warnings(self._fitted, self._market.forward),
                *notices.unit_in_doubt(self._chain, best, self._domain),
                *notices.about_fit(best, self._fitted, self._domain),
                *notices.left_out(self._chain),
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

    def _failures(self, best: Minimum) -> Iterator[Notice]:
        if not self._finished:
            message = "Time ran out before the search had ended, so a better fit may exist."
            yield Notice("time_limit", f"{message} Raise time_limit.")
        elif not best.settled:
            message = "The fit was still improving slowly when it stopped."
            yield Notice("unsettled", f"{message} Hold a parameter, such as kappa, in `fixed`.")
        if not (best.smiles.errors < _TRUSTED).all():
            index = self._kept[self._weighed[best.smiles.errors.argmax()]]
            message = f"quotes.{index} is too far out to be valued accurately. Remove it."
            yield Notice("inaccurate", message)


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


def _sample(targets: Targets) -> Targets:
    if (count := len(targets.weights)) <= _SEARCHED:
        return targets
    # By weight, at multiples of the golden ratio, which fall in step with no grid of quotes.
    order = np.lexsort((targets.surface.k, targets.surface.years))
    shares = np.cumsum(targets.weights[order]) / targets.weights.sum()
    points = np.arange(_SEARCHED) * (5**0.5 - 1) / 2 % 1
    drawn, times = np.unique(
        np.searchsorted(shares, points).clip(max=count - 1), return_counts=True
    )
    return targets.take(order[drawn])._replace(weights=times.astype(float))


def _is_confirmed(best: Minimum, found: Sequence[Minimum], domain: Domain) -> bool:
    """Two starts must reach it. On a bound it takes four, and if any disagree, all are tried."""
    if best.rmse < EXACT or not domain.free:
        return True
    agreed = all(each.rmse < best.rmse * (1 + _AGREEING) + 1e-7 for each in found)
    return agreed and len(found) >= (4 if domain.on_bounds(best.parameters) else 2)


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
