"""Cliquets: a sum of clipped returns, with a sum of forward-start options as its control."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import LogLaw, Tail
from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.grid import Averaging, Monitoring
from engine.core.interrupt import checkpoint
from engine.core.results import Reference
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional, known_expectation
from engine.models.equity import one_stock
from engine.paths.returns import ClippedReturns
from engine.payoffs.cliquet import UNBOUNDED, Cliquet
from engine.payoffs.dates import first_of
from engine.pricers.base import Method, Pricer
from engine.schemes.base import Scheme

_MOST_INVERSIONS = 60  # periods: each takes a few milliseconds


class CliquetPricer(Pricer[Cliquet]):
    @property
    def _weight(self) -> float:
        return self.payoff.notional * self.discount

    @property
    def _so_far(self) -> tuple[float, float]:
        return self.payoff.so_far(one_stock(self.model).s0)

    def spot_scale(self, move: Callable[[float], float]) -> float:
        cliquet = self.payoff
        return move(min(first_of(cliquet.resets, cliquet.maturity), cliquet.maturity))

    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        return abs(self.payoff.notional) * spot_scale / spot or 1.0

    def bounds(self) -> tuple[float, float]:
        cliquet, known, weight = self.payoff, self._so_far[0], self._weight
        (floor, cap), count = cliquet.local_bounds, len(cliquet.resets_to_come)
        ends = (known + (count and count * bound) for bound in (min(max(floor, -1), cap), cap))
        low, high = sorted(weight and weight * float(cliquet.paid(end)) for end in ends)
        return low, high

    def _mean_sum(self, bounds: tuple[float, float], *, flat: bool) -> Approximation | None:
        """Of the clipped returns to come, as forward-start options. If `flat`, those of exp(x)."""
        stock, (floor, cap) = one_stock(self.model), bounds
        times = np.array((0.0, *self.payoff.resets_to_come))
        scales = np.ones(len(times)) if flat else stock.forward.along(times)[0]
        growths = scales[1:] / np.append(self._so_far[1], scales[1:-1])
        total = error = 0.0
        for begin, end, growth in zip(times, times[1:], growths, strict=False):
            checkpoint()
            # clip(y) is y + put(floor) - call(cap), and y - call(cap) is cap - put(cap).
            mean_return = growth * math.exp(stock.forward.carry * (end - begin)) - 1
            total += mean_return if cap == math.inf else cap
            for sign, bound in ((1, floor), (-1, cap)):
                if not math.isfinite(bound):
                    continue
                if not stock.affine:
                    return None
                law = LogLaw(stock.affine, Averaging.between(float(begin), float(end)))
                put = law.expect(Option("put", float(growth), 1 + bound))
                total, error = total + sign * put.value, error + put.error
        return Approximation(float(total), error)

    @property
    def _is_cheap(self) -> bool:
        cliquet = self.payoff
        return len(cliquet.resets_to_come) <= _MOST_INVERSIONS or cliquet.local_bounds == UNBOUNDED

    def reference(self) -> Reference | None:
        cliquet, known = self.payoff, self._so_far[0]
        if not cliquet.resets_to_come:
            return Reference(self._weight * float(cliquet.paid(known)), "known payoff")
        pays_dividends = len(one_stock(self.model).forward.ex_dates)
        if cliquet.global_bounds != UNBOUNDED or pays_dividends or not self._is_cheap:
            return None
        mean = self._mean_sum(cliquet.local_bounds, flat=False)
        if not (mean and mean.error < 1e-7):
            return None
        method = "Fourier inversion" if mean.error > 1e-12 else "closed form"
        return Reference(self._weight * (known + mean.value), method)

    def expectation(self, method: Method) -> Expectation:
        cliquet, model, weight = self.payoff, one_stock(self.model), self._weight
        (known, start), unit = self._so_far, abs(weight) or 1.0
        if not (dates := cliquet.resets_to_come):
            return known_expectation(weight * float(cliquet.paid(known)), cliquet.maturity, unit)
        scheme, stock = model.scheme(method.scheme), model.underlying()
        resets = Monitoring(dates[-1], dates)
        returns = ClippedReturns(model.prices, resets, math.log(start), *cliquet.local_bounds)
        low, high = self.bounds()
        longest = float(np.diff((0.0, *dates)).max())
        heavy = (
            cliquet.local_cap is None
            and method.unbumped.underlying().tail(longest) is not Tail.LIGHT
        )
        controlled = method.reduce_variance and self._is_cheap and not heavy
        return Expectation(
            schedule=resets.schedule,
            functional=Functional(scheme, (returns,), _paid, (known, cliquet)),
            weight=weight,
            unit=unit,
            spread=min(abs(weight) * stock.spread(dates[-1]), high - low),
            kinks=(Kink(slope=2 * abs(weight)),),
            controls=self._controls(scheme, returns) if controlled else (),
            lowest_level=resets.schedule.anchor_level,
            infinite_variance=math.isinf(high - low) and stock.tail(longest) is Tail.INFINITE,
        )

    def _controls(self, scheme: Scheme, returns: ClippedReturns) -> tuple[Control, ...]:
        # With no global bound the clipped sum would be the payoff itself, so it is left unclipped.
        model = one_stock(self.model)
        clipped = self.payoff.global_bounds != UNBOUNDED and model.affine
        floor, cap = self.payoff.local_bounds if clipped else UNBOUNDED
        mean = self._mean_sum((floor, cap), flat=True)
        assert mean is not None
        statistic = replace(returns, prices=model.martingale, floor=floor, cap=cap)
        functional = Functional(scheme, (statistic,), np.asarray)
        return (Control(functional, np.array([mean.value]), np.array([mean.error + 1e-15])),)


def _paid(returns: Floats, known: float, cliquet: Cliquet) -> Floats:
    return cliquet.paid(returns + known)
