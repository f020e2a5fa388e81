"""A plain barrier on one asset can also be weighted by the bridge's chance of a crossing.

That serves without variance reduction, and gives a heavy-tailed call a bounded form.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.grid import Averaging
from engine.estimator.controls import average_controls
from engine.estimator.expectation import Expectation, Functional
from engine.models.equity import StockModel, one_stock
from engine.paths.averages import Average
from engine.paths.extremes import Survival
from engine.payoffs.barrier import Barrier
from engine.pricers.base import Method
from engine.pricers.knock import KnockPricer


class BarrierPricer(KnockPricer[Barrier]):
    def _simulated(self, method: Method, unit: float) -> Expectation:
        terms, model, knocks_in = self.payoff, self.model, self.payoff.payments.knocks_in
        unbumped = terms.underlying_in(method.unbumped)
        unbounded = terms.option == "call" and (knocks_in or self.most_untouched == math.inf)
        heavy = unbounded and unbumped.tail(terms.maturity) is not Tail.LIGHT
        if (
            not (isinstance(model, StockModel) and model.forward.is_plain)
            or terms.rebate
            or all(terms.levels)
            or (method.reduce_variance and not heavy)
        ):
            return super()._simulated(method, unit)

        scheme, stock = model.scheme(method.scheme), model.underlying()
        barrier, option = cast(float, terms.barrier), Option(terms.option, model.s0, terms.strike)
        level, end = math.log(barrier) - math.log(model.s0), Averaging.at(terms.maturity)
        survival = Survival(scheme, self.watch, 1 if terms.kind.startswith("up") else -1, level)
        final = Average(stock.reader, end)
        expectation = replace(
            super()._simulated(method._replace(reduce_variance=False), unit),
            functional=Functional(scheme, (survival, final), _knocked, (option, knocks_in)),
            jumps=self.watch.times is not None,
        )
        if not method.reduce_variance:
            return expectation
        options = option, option._replace(strike=barrier)
        controls = average_controls(scheme, stock, unbumped, end, *options)
        return self._bounded(replace(expectation, controls=tuple(controls)), survival, final)

    def _bounded(self, expectation: Expectation, survival: Survival, final: Average) -> Expectation:
        """A heavy-tailed call through a bounded payoff, since in + out = European."""
        model = one_stock(self.model)
        option = Option("call", model.s0, self.payoff.strike)
        if survival.side < 0:
            statistics = replace(survival, stopped=True), final
            functional = Functional(survival.scheme, statistics, _down_in_call, (option,))
        elif survival.monitoring.sees(self.payoff.maturity):
            functional = Functional(survival.scheme, (survival, final), _knocked, (option, False))
        else:
            return expectation
        bounded = replace(expectation, functional=functional, infinite_variance=False)
        if self.payoff.kind == "down_in":
            return bounded
        law = model.underlying().geometric_law(final.averaging)
        value, error = law.expect(option) if law else (0.0, math.inf)
        if math.isinf(error):
            return expectation
        weight = expectation.weight
        return replace(bounded, weight=-weight, offset=weight * value, offset_error=weight * error)


def _knocked(
    survival: tuple[Floats, Floats], final: Floats, option: Option, knocks_in: bool
) -> Floats:
    return payout(final, option) * (1 - survival[0] if knocks_in else survival[0])


def _down_in_call(survival: tuple[Floats, Floats], final: Floats, option: Option) -> Floats:
    """A call is S - min(S, K). In the first part, S gives way to its forward at the touch."""
    alive, forward = survival
    return option.scale * forward - (1 - alive) * np.minimum(option.scale * final, option.strike)
