"""Asian options whose strike is the average."""

import math
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import LogLaw, Tail
from engine.analytic.options import Option, payout
from engine.analytic.riccati import Affine
from engine.core.arrays import Floats
from engine.core.grid import Averaging, Schedule
from engine.core.results import Reference
from engine.estimator.controls import average_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional
from engine.models.base import Model
from engine.models.stock_price import StockPrice
from engine.paths.averages import Average
from engine.payoffs.asian import Asian
from engine.payoffs.european import European
from engine.pricers.asian import AsianPricer
from engine.pricers.average_option import AverageOption
from engine.pricers.base import Method
from engine.pricers.european import EuropeanPricer
from engine.schemes.base import Scheme


def asian_pricer(asian: Asian, model: Model) -> AsianPricer:
    return (FloatingStrikePricer if asian.floats else AsianPricer)(asian, model)


class FloatingStrikePricer(AsianPricer):
    @cached_property
    def _average(self) -> AverageOption:
        """With the fixed strike 0, so that its gain is the average."""
        return self.on_average()

    @cached_property
    def _averaging(self) -> Averaging:
        """On a schedule that runs to the maturity."""
        given, maturity = self._average.averaging, self.payoff.maturity
        assert given is not None
        if given.weights is None or given.schedule.horizon == maturity:
            return given
        return Averaging(Schedule((*given.schedule.dates, maturity)), (*given.weights, 0.0))

    def _struck(self) -> EuropeanPricer | None:
        """The European that it becomes once the average is fixed."""
        if self._average.averaging is not None:
            return None
        shared = {f.name: getattr(self.payoff, f.name) for f in fields(European)}
        shared["strike"] = -self._average.option.strike
        return EuropeanPricer(European(**shared), self.model)

    def bounds(self) -> tuple[float, float]:
        return 0.0 if self.payoff.option in ("call", "put") else -math.inf, math.inf

    def expectation(self, method: Method) -> Expectation:
        if european := self._struck():
            return european.expectation(method)
        average, maturity, weight = self._average, self.payoff.maturity, self.discount
        underlying, (kind, scale, strike) = average.underlying, average.option
        scheme, end = self.model.scheme(method.scheme), Averaging.at(maturity)
        statistics = (
            Average(underlying.reader, end),
            Average(underlying.reader, self._averaging, average.geometric),
        )
        option = Option(kind, 1.0, -strike - underlying.shift)
        controls = []
        if method.reduce_variance:
            unbumped = self.under(method.unbumped).underlying
            for averaging in (end, self._averaging)[: 2 - average.geometric]:
                controls += average_controls(scheme, underlying, unbumped, averaging)
            if unbumped.tail(maturity) is Tail.LIGHT:
                controls += self._geometric_control(scheme)
        return Expectation(
            schedule=self._averaging.schedule,
            functional=Functional(scheme, statistics, _on_gap, (underlying.scale, scale, option)),
            weight=weight,
            unit=weight * average.magnitude,
            spread=weight * underlying.scale * underlying.spread(maturity),
            kinks=(Kink(slope=weight * underlying.scale),),
            controls=tuple(controls),
            resolving_level=average._replace(averaging=self._averaging).resolving_level,
            infinite_variance=kind != "cosine" and underlying.tail(maturity) is Tail.INFINITE,
        )

    def reference(self) -> Reference | None:
        if european := self._struck():
            return european.reference()
        stock, (kind, scale, _) = self._average.underlying, self._average.option
        if not (self._average.geometric and isinstance(stock, StockPrice)):
            return None
        plain, averaging, factor, _ = stock.simplified(self._averaging, geometric=True)
        if (
            not (affine := stock.model.affine)
            or plain != stock.plain
            or kind not in ("call", "put")
        ):
            return None
        final = stock.scale * stock.model.forward.at(self.payoff.maturity)[0]
        value, error = _exchange(affine, averaging, kind, final, factor * scale)
        method = "closed form" if affine.is_gaussian else "Fourier inversion"
        return Reference(self.discount * value, method) if error < 1e-7 * final else None

    def _geometric_control(self, scheme: Scheme) -> list[Control]:
        """The option on the geometric average that moves with the price as this average does."""
        stock, (kind, scale, strike) = self._average.underlying, self._average.option
        if self._average.geometric or kind not in ("call", "put"):
            return []
        if not (isinstance(stock, StockPrice) and (affine := stock.model.affine)):
            return []
        forward, maturity = stock.model.forward, self.payoff.maturity
        rule = self._averaging.quadrature(forward.knots)
        scales, cushions = (
            scale * np.array(rule.weights) * each
            for each in forward.along(np.array(rule.schedule.dates))
        )
        final, cushion = (stock.scale * each for each in forward.at(maturity))
        level = max(scales.sum() + cushions.sum() - strike - cushion, scales.sum())
        averaging = replace(self._averaging, total=scales.sum() / level)
        if averaging.weights is not None:
            averaging = replace(self._averaging, weights=tuple((scales / level).tolist()))
        reader = stock.plain.reader
        statistics = Average(reader, Averaging.at(maturity)), Average(reader, averaging, True)
        arguments = 1.0, float(level / final), Option(kind, 1.0, 0.0)
        mean, error = _exchange(affine, averaging, kind, 1.0, arguments[1])
        functional = Functional(scheme, statistics, _on_gap, arguments)
        return [Control(functional, np.array([mean]), np.array([error]))]


def _exchange(
    affine: Affine, averaging: Averaging, kind: str, final: float, level: float
) -> Approximation:
    """Of final·exp(x) at the end for level·(the geometric average), under the stock's measure."""
    maturity = averaging.schedule.horizon
    law = LogLaw(affine, averaging, final=-1.0, numeraire=maturity)
    value, error = law.expect(Option("put" if kind == "call" else "call", level, final))
    growth = math.exp(affine.carry * maturity)
    return Approximation(growth * value, growth * error)


def _on_gap(final: Floats, average: Floats, a: float, b: float, option: Option) -> Floats:
    return payout(a * final - b * average, option)
