"""Swaps and options on realised variance or volatility."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.options import Option, payout
from engine.analytic.variance import log_laplace, mean_root, mean_squared_returns, put_on
from engine.core.arrays import Floats
from engine.core.errors import check_choice, check_number, check_together
from engine.core.grid import Monitoring
from engine.core.plausibility import doubt_variance, doubt_volatility, struck_anew
from engine.core.results import Notice, Reference
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional, known_expectation
from engine.models.base import Model
from engine.models.shares import Share
from engine.paths.returns import SquaredReturns
from engine.payoffs.base import Method, OptionPayoff, one_share
from engine.payoffs.dates import Dates, first_of, nearer, to_come
from engine.payoffs.monitored import checked_monitoring, watch_of, with_exact_dates
from engine.schemes.base import Scheme

_DECAYS = (0.25, 1.0, 4.0)  # of the controls exp(-s·I), over the mean of I
_MOST_REFINED = 1000  # observations: with more, their sum is all but the continuous one


@dataclass(frozen=True, kw_only=True)
class Variance(OptionPayoff):
    """Pays the notional times a `forward` (the swap), `call` or `put` on realised variance, or on
    its root if `measure` is `volatility`. `strike` is in that measure's unit.

    Realised variance is the sum of squared log-returns, from today's spot over the `observations`,
    for a year. If it has begun, `past_variance` was realised over `past_years`.
    """

    strike: float
    measure: str = "variance"
    notional: float = 100.0
    observations: Dates = None
    past_variance: float | None = None
    past_years: float | None = None
    _pace: float = field(default=1.0, repr=False)  # of the model's clock

    options: ClassVar[tuple[str, ...]] = ("forward", "call", "put")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("measure", self.measure, ("variance", "volatility"))
        check_number("strike", self.strike, 0)
        check_number("notional", self.notional)
        object.__setattr__(
            self,
            "observations",
            checked_monitoring("observations", self.observations, self.maturity),
        )
        check_together(self, "past_variance", "past_years")
        for name in ("past_variance", "past_years"):
            check_number(name, getattr(self, name) or 0, 0)

    def check(self, model: Model) -> None:
        one_share(model)

    def doubts(self, model: Model) -> Iterator[Notice]:
        yield from super().doubts(model)
        yield from (doubt_volatility if self._is_root else doubt_variance)("strike", self.strike)
        yield from doubt_variance("past_variance", self.past_variance or 0)
        if self.dates_have_passed and self.past_years is None:
            advice = "Give it, with `past_years`"
            taken_as = "returns count from today"
            yield struck_anew("an observation has passed", "past_variance", taken_as, advice)

    @property
    def _is_root(self) -> bool:
        return self.measure == "volatility"

    @property
    def _years(self) -> float:
        return (self.past_years or 0) + self._pace * self.maturity or 1.0

    @property
    def _known(self) -> float:
        """The sum of squared returns so far."""
        return (self.past_variance or 0) * (self.past_years or 0)

    @property
    def _terms(self) -> tuple[float, float, bool, Option]:
        return self._known, self._years, self._is_root, Option(self.option, 1.0, self.strike)

    def _measured(self, squares: float) -> float:
        return ((self._known + squares) / self._years) ** (0.5 if self._is_root else 1)

    def _watch(self, share: Share) -> Monitoring | None:
        """None if no return is left to observe. It ends on the last observation."""
        if self.observations is None:
            return watch_of(None, self.maturity, share.prices) if self.maturity else None
        dates = to_come(self.observations, self.maturity)
        return Monitoring(dates[-1], dates) if dates else None

    def size(self, bend: float, spot: float) -> float:
        squares = (bend / spot) ** 2
        return abs(self.notional) * (self._measured(squares) - self._measured(0)) or 1.0

    def stretched(self, pace: float) -> Self:
        return replace(self, _pace=pace)

    @property
    def ages(self) -> tuple[float, float]:
        return 0.0, min(super().ages[1], first_of(self.observations, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        past = (self.past_years or 0) + years
        if not (self.maturity and past):
            return {}
        observations = nearer(self.observations, self.maturity, years)
        return {
            "observations": observations,
            "past_variance": self._known / past,
            "past_years": past,
        }

    def bounds(self, model: Model) -> tuple[float, float]:
        gain = self._measured(0) - self.strike
        range_ = {
            "forward": (gain, math.inf),
            "call": (max(gain, 0), math.inf),
            "put": (0, max(-gain, 0)),
        }
        weight = self.notional * self.discount(model)
        low, high = sorted(weight and weight * bound for bound in range_[self.option])
        return low, high

    def reference(self, model: Model) -> Reference | None:
        share, weight = one_share(model), self.notional * self.discount(model)
        if (watch := self._watch(share)) is None:
            return Reference(weight * _paid(np.zeros(1), *self._terms).item(), "known payoff")
        with np.errstate(all="ignore"):
            found = None if len(share.forward.ex_dates) else self._mean_payout(share, watch)
        if not (
            found
            and found.error < 1e-8 * max(self.strike, abs(found.value))
            and math.isfinite(found.value)
        ):
            return None
        return Reference(
            weight * found.value, "Laplace transform" if found.error else "closed form"
        )

    def _mean_payout(self, share: Share, watch: Monitoring) -> Approximation | None:
        dynamics, mean = share.dynamics, share.integrated_variance(watch.maturity)
        if watch.times is not None:
            if self._is_root or self.option != "forward":
                return None
            times = np.array((0.0, *watch.times))
            squares = mean_squared_returns(
                dynamics, times, np.diff(np.log(share.forward.prices(times)))
            )
            return (
                None
                if squares is None
                else Approximation(self._measured(squares) - self.strike, 0.0)
            )
        if not (share.sigma and mean) or (self.option == "forward" and not self._is_root):
            return Approximation(_paid(np.array([mean]), *self._terms).item(), 0.0)
        if self._is_root:
            value, error = (
                x / math.sqrt(self._years)
                for x in mean_root(dynamics, self.maturity, self._known, mean)
            )
            return (
                Approximation(value - self.strike, error + 1e-15)
                if self.option == "forward"
                else None
            )
        put, error = put_on(dynamics, self.maturity, self.strike * self._years - self._known)
        parity = (self.option == "call") * (self._measured(mean) - self.strike)
        return Approximation(put / self._years + parity, error / self._years)

    def expectation(self, model: Model, method: Method) -> Expectation:
        share, guide = one_share(model), one_share(method.guide)
        weight, mean = (
            self.notional * self.discount(model),
            share.integrated_variance(self.maturity),
        )
        unit = abs(weight) * max(self._measured(mean), self.strike) or 1.0
        if (watch := self._watch(share)) is None:
            return known_expectation(
                weight * _paid(np.zeros(1), *self._terms).item(), self.maturity, unit
            )
        # A continuous sum needs the price itself only where dividends scale its moves.
        integral_alone = watch.times is None and not len(share.forward.ex_dates)
        alone = method.reduce_variance and integral_alone
        scheme = share.scheme(method.scheme, conditional=alone)
        move = share.underlying().spread(watch.maturity)
        far = self._measured(mean + move**2) - self._measured(mean)
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(
                scheme, (SquaredReturns(share.prices, watch),), _paid, self._terms
            ),
            weight=weight,
            unit=unit,
            spread=abs(weight) * far * bool(share.sigma or not integral_alone),
            kinks=(Kink(slope=2 * abs(weight) * far / (move or 1.0)),),
            order=1.0 if watch.also else 2.0,
            resolving_level=watch.resolving_level if watch.also else 0,
        )
        if method.reduce_variance and guide.sigma and guide.integrated_variance(watch.maturity):
            expectation = replace(
                expectation, controls=(_integrated(scheme, share, guide, watch.maturity),)
            )
        if watch.times is None:
            return expectation
        expectation = with_exact_dates(expectation)
        if len(watch.times) > _MOST_REFINED:
            return expectation
        # Coarser grids take the continuous sum, so the correction that brings in the dates is a
        # jump. It says nothing of the bias, which is judged from the two corrections above it.
        return replace(expectation, resolving_level=watch.schedule.anchor_level + 2)


def _paid(squares: Floats, known: float, years: float, root: bool, option: Option) -> Floats:
    realised = (known + squares) / years
    return payout(np.sqrt(realised) if root else realised, option)


def _integrated(scheme: Scheme, share: Share, guide: Share, horizon: float) -> Control:
    """∫v dt over its usual size, and a few exponentials of it."""
    usual = guide.integrated_variance(horizon)
    decays = log_laplace(share.dynamics, np.array(_DECAYS, complex) / usual, horizon).real
    means = np.append(share.integrated_variance(horizon) / usual, np.exp(decays))
    statistic = SquaredReturns(share.martingale, Monitoring(horizon, None))
    return Control(Functional(scheme, (statistic,), _exponentials, (usual,)), means, 1e-13 * means)


def _exponentials(integral: Floats, usual: float) -> Floats:
    return np.vstack((integral / usual, np.exp(np.outer(_DECAYS, integral / -usual))))
