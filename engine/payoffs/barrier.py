"""Options that a barrier knocks in or out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.errors import check_choice, check_number, check_positive
from engine.core.grid import Averaging
from engine.core.results import Reference
from engine.estimator.controls import average_controls, final_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.estimator.smoothing import option_between
from engine.models.base import Model
from engine.models.heston import Heston
from engine.models.prices import Prices
from engine.paths.averages import Average
from engine.paths.extremes import Survival
from engine.paths.thresholds import FAR, Corridor, FinalLine, Interval, Line
from engine.payoffs.base import Method
from engine.payoffs.european import European
from engine.payoffs.monitored import BRIDGE_ORDER, MonitoredPayoff
from engine.schemes.tilted import tilted


@dataclass(frozen=True, kw_only=True)
class Barrier(MonitoredPayoff):
    """A call or put of the `kind` `up_out`, `up_in`, `down_out` or `down_in`, with no rebate.

    Touching the barrier counts. Today's spot is tested if the monitoring is continuous or lists 0.
    """

    strike: float
    barrier: float
    kind: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("strike", self.strike, 0)
        check_positive("barrier", self.barrier)
        check_choice("kind", self.kind, ("up_out", "up_in", "down_out", "down_in"))

    @property
    def _side(self) -> int:
        return 1 if self.kind.startswith("up") else -1

    @property
    def _knocks_in(self) -> bool:
        return self.kind.endswith("in")

    @property
    def _european(self) -> European:
        return European(option=self.option, strike=self.strike, maturity=self.maturity)

    def _is_beyond(self, value: float) -> bool:
        return self._side * (value - self.barrier) >= 0

    @property
    def _pays_towards_barrier(self) -> bool:
        return (self.option == "call") == (self._side > 0)

    def _is_decided(self, model: Heston) -> bool:
        """Whether the barrier is touched already, or is on every path that ends in the money."""
        watch = self._watch
        if watch.sees(0.0) and self._is_beyond(model.s0):
            return True
        beyond = self._pays_towards_barrier and self._is_beyond(self.strike)
        return beyond and watch.sees(self.maturity)

    def smooth_spots(self, spot: float) -> tuple[float, float]:
        if not self._watch.sees(0.0):
            return super().smooth_spots(spot)
        above = self._is_beyond(spot) == (self._side > 0)
        return (self.barrier, math.inf) if above else (0.0, self.barrier)

    def bounds(self, model: Model) -> tuple[float, float]:
        most = self._european.bounds(model)[1]
        if self._pays_towards_barrier and not self._knocks_in and self._watch.sees(self.maturity):
            reach = max(0.0, self._side * (self.barrier - self.strike))
            most = min(most, model.discount(self.maturity) * reach)
        return 0.0, most

    def _kinks(self, model: Heston) -> tuple[Kink, Kink]:
        """The strike's and the barrier's."""
        weight, level = model.discount(self.maturity), math.log(self.barrier) - math.log(model.s0)
        drift = (model.r - model.q) * self.maturity
        clearance = max(0.0, self._side * level - max(0.0, self._side * drift))
        at_strike = self._european.terms(model).kink(weight)
        jump = weight * min(abs(self.barrier - self.strike), max(model.s0, self.strike))
        return at_strike, Kink(at_strike.slope, jump, clearance)

    def reference(self, model: Model) -> Reference | None:
        if not self._is_decided(self._heston(model)):
            return None
        return (
            self._european.reference(model) if self._knocks_in else Reference(0.0, "known payoff")
        )

    def expectation(self, model: Model, method: Method) -> Expectation:
        model, guide = self._heston(model), self._heston(method.guide)
        weight = model.discount(self.maturity)
        unit = weight * self._european.terms(model).magnitude
        if self._is_decided(guide):
            if self._knocks_in:
                return self._european.expectation(model, method)
            return known_expectation(Option("forward", 0.0, 0.0), self.maturity, weight, unit)

        stock, scheme, watch = model.underlying(), model.scheme(method.scheme), self._watch
        end, option = Averaging.at(self.maturity), Option(self.option, model.s0, self.strike)
        level = math.log(self.barrier) - math.log(model.s0)
        survival, final = Survival(scheme, watch, self._side, level), Average(stock.reader, end)
        spread = model.s0 * stock.spread(self.maturity)
        variance = model.integrated_variance(self.maturity) / self.maturity
        capped = self._pays_towards_barrier and not self._knocks_in and watch.sees(self.maturity)
        unbounded = self.option == "call" and not capped
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(scheme, (survival, final), _knocked, (option, self._knocks_in)),
            weight=weight,
            unit=unit,
            spread=weight * (min(spread, abs(self.barrier - self.strike)) if capped else spread),
            kinks=self._kinks(model),
            order=BRIDGE_ORDER,
            jumps=watch.times is not None,
            resolving_level=self._resolving_level(model, abs(level), min(model.v0, variance)),
            infinite_variance=unbounded and stock.tail(self.maturity) is Tail.INFINITE,
        )
        if not method.reduce_variance:
            return expectation
        if unbounded and guide.underlying().tail(self.maturity) is not Tail.LIGHT:
            options = [option, option._replace(strike=self.barrier)]
            controls = average_controls(scheme, stock, guide.underlying(), end, *options)
            return self._tamed(
                replace(expectation, controls=tuple(controls)), model, survival, final
            )
        smooth, prices = tilted(scheme, smooth=True), Prices("min", (model.s0,))
        barriers = (None, self.barrier) if self._side > 0 else (self.barrier, None)
        statistics = Corridor(smooth, prices, watch, *barriers), FinalLine()
        arguments = prices, self.maturity, option._replace(scale=1.0), self._knocks_in
        options = [
            Option("put", model.s0, self.strike),
            Option("put", model.s0, self.barrier),
            Option("below", model.s0, self.barrier),
        ]
        smoothed = replace(
            expectation,
            functional=Functional(smooth, statistics, _smoothed, arguments),
            controls=tuple(final_controls(smooth, model, guide, self.maturity, [options])),
            jumps=False,
        )
        return self._with_exact_dates(smoothed)

    def _tamed(
        self, expectation: Expectation, model: Heston, survival: Survival, final: Average
    ) -> Expectation:
        """A heavy-tailed call through a bounded payoff, since in + out = European."""
        option = Option("call", model.s0, self.strike)
        if self._side < 0:
            statistics = replace(survival, stopped=True), final
            bounded = Functional(survival.scheme, statistics, _down_in_call, (option,))
        elif self._watch.sees(self.maturity):
            bounded = Functional(survival.scheme, (survival, final), _knocked, (option, False))
        else:
            return expectation
        tamed = replace(expectation, functional=bounded, infinite_variance=False)
        if self.kind == "down_in":
            return tamed
        value, error = model.underlying().geometric_law(final.averaging).expect(option)
        if math.isinf(error):
            return expectation
        weight = expectation.weight
        return replace(tamed, weight=-weight, offset=weight * value, offset_error=weight * error)


def _knocked(
    survival: tuple[Floats, Floats], final: Floats, option: Option, knocks_in: bool
) -> Floats:
    return payout(final, option) * (1 - survival[0] if knocks_in else survival[0])


def _down_in_call(survival: tuple[Floats, Floats], final: Floats, option: Option) -> Floats:
    """A call is S - min(S, K). In the first part, S gives way to its forward at the touch."""
    alive, forward = survival
    return option.scale * forward - (1 - alive) * np.minimum(option.scale * final, option.strike)


def _smoothed(
    alive: Interval, line: Line, prices: Prices, time: float, option: Option, knocks_in: bool
) -> Floats:
    parts: list[tuple[Floats | float, Floats | float]] = (
        [(-FAR, alive.low), (alive.high, FAR)] if knocks_in else [alive]
    )
    return np.asarray(sum(option_between(line, *part, prices, time, option) for part in parts))
