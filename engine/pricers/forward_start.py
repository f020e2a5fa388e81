"""Forward-start options: given the variance's path, two independent lognormal periods."""

import math
from collections.abc import Callable

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import LogLaw, Tail
from engine.analytic.options import Gaussian, Option, lognormal_payout, payout
from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Averaging, Schedule
from engine.core.results import Reference
from engine.estimator.controls import moment_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional
from engine.models.equity import one_stock
from engine.paths.averages import Average, ConditionalSum
from engine.payoffs.european import European
from engine.payoffs.forward_start import ForwardStart
from engine.pricers.base import Method, Pricer
from engine.pricers.european import EuropeanPricer


class ForwardStartPricer(Pricer[ForwardStart]):
    def _struck(self) -> EuropeanPricer:
        """As it is if it starts today."""
        terms = self.payoff
        strike = terms.moneyness * one_stock(self.model).s0
        european = European(
            option=terms.option,
            strike=strike,
            maturity=terms.maturity,
            payment=terms.payment,
            funding_spread=terms.funding_spread,
        )
        return EuropeanPricer(european, self.model)

    def bounds(self) -> tuple[float, float]:
        terms, forward = self.payoff, one_stock(self.model).forward
        received, paid = forward.price(terms.maturity), terms.moneyness * forward.price(terms.start)
        received, paid = (received, paid) if terms.option == "call" else (paid, received)
        return self.discount * max(received - paid, 0.0), self.discount * received

    @property
    def _period(self) -> Averaging:
        return Averaging.between(self.payoff.start, self.payoff.maturity)

    @property
    def _law(self) -> LogLaw | None:
        """Of the growth from the start, with paths weighted by the price then."""
        affine = one_stock(self.model).affine
        return LogLaw(affine, self._period, numeraire=self.payoff.start) if affine else None

    @property
    def _on_growth(self) -> Option:
        """With no dividends, the payoff is exp(x) at the start times this option on its growth."""
        terms, stock = self.payoff, one_stock(self.model)
        first, last = (stock.s0 * stock.forward.at(t)[0] for t in (terms.start, terms.maturity))
        return Option(terms.option, last, terms.moneyness * first)

    @property
    def _mean_at_start(self) -> float:
        """Of exp(x)."""
        return math.exp(one_stock(self.model).forward.carry * self.payoff.start)

    def _value(self, law: LogLaw) -> Approximation:
        return Approximation(*(self._mean_at_start * each for each in law.expect(self._on_growth)))

    def reference(self) -> Reference | None:
        stock = one_stock(self.model)
        if not self.payoff.start:
            return self._struck().reference()
        if len(stock.forward.ex_dates) or not (law := self._law):
            return None
        value, error = self._value(law)
        method = law.method
        return Reference(self.discount * value, method) if error < 1e-7 * stock.s0 else None

    def expectation(self, method: Method) -> Expectation:
        terms, model, weight = self.payoff, one_stock(self.model), self.discount
        if not terms.start:
            return self._struck().expectation(method)
        stock, schedule = model.underlying(), Schedule((terms.start, terms.maturity))
        first, last = Averaging(schedule, (1.0, 0.0)), Averaging.at(terms.maturity)
        law, option = self._law if method.reduce_variance else None, self._on_growth
        conditional = law is not None and not len(model.forward.ex_dates)
        scheme = model.scheme(method.scheme, conditional=conditional)
        sums = ConditionalSum(first), ConditionalSum(self._period)
        functional = on_growth = Functional(scheme, sums, _given_the_variance, (option,))
        if not conditional:
            prices = Average(stock.reader, first), Average(stock.reader, last)
            arguments = terms.moneyness, Option(terms.option, model.s0, 0.0)
            functional = Functional(scheme, prices, _paid, arguments)
        controls = []
        if law and method.unbumped.underlying().tail(terms.maturity) is Tail.LIGHT:
            if conditional:
                controls = self._power_controls(on_growth, law, self.under(method.unbumped)._law)
            else:
                mean, error = self._value(law)
                controls = [Control(on_growth, np.array([mean]), np.array([error]))]
        unbounded_until = terms.maturity if option.sign > 0 else terms.start
        return Expectation(
            schedule=schedule,
            functional=functional,
            weight=weight,
            unit=weight * max(model.forward.price(terms.maturity), option.strike),
            spread=weight * model.s0 * stock.spread(terms.maturity),
            kinks=(Kink(slope=weight * model.s0),),
            controls=tuple(controls),
            lowest_level=schedule.anchor_level,
            infinite_variance=stock.tail(unbounded_until) is Tail.INFINITE,
        )

    def _power_controls(
        self, on_growth: Functional, law: LogLaw, unbumped: LogLaw | None
    ) -> list[Control]:
        """Powers of the growth, each times the price at the start; and that price."""
        scheme, sums, mean = on_growth.scheme, on_growth.statistics, self._mean_at_start
        controls = []
        for powers, means, errors in moment_controls(
            scheme, law, unbumped or law, Option("forward", 1, 0), 0.0
        ):
            weighted = Functional(scheme, sums, _weighted, (powers.function, *powers.arguments))
            controls.append(Control(weighted, mean * means, mean * errors))
        at_start = Functional(scheme, sums[:1], _mean_price)
        return [*controls, Control(at_start, np.array([mean]), np.array([1e-15]))]


def _paid(first: Floats, last: Floats, moneyness: float, option: Option) -> Floats:
    return payout(last - moneyness * first, option)


def _mean_price(x: Gaussian) -> Floats:
    return capped_exp(x[0] + 0.5 * x[1])


def _given_the_variance(first: Gaussian, growth: Gaussian, option: Option) -> Floats:
    """The two periods are then independent."""
    return _mean_price(first) * lognormal_payout(growth, option)


def _weighted(
    first: Gaussian, growth: Gaussian, function: Callable[..., Floats], *arguments: object
) -> Floats:
    return _mean_price(first) * function(growth, *arguments)
