"""An Asian option whose strike is the average."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import LogLaw, Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.grid import Averaging, Schedule
from engine.core.results import Reference
from engine.estimator.controls import average_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional
from engine.models.base import Model
from engine.models.shares import Stock
from engine.paths.averages import Average
from engine.payoffs.averaged import Terms
from engine.payoffs.base import Method
from engine.schemes.base import Scheme


@dataclass(frozen=True)
class FloatingStrike:
    """`terms` are those of the fixed strike 0, so their gain is the average."""

    terms: Terms
    maturity: float
    weight: float

    @cached_property
    def averaging(self) -> Averaging:
        """On a schedule that runs to the maturity."""
        given = self.terms.averaging
        assert given is not None
        if given.weights is None or given.schedule.horizon == self.maturity:
            return given
        return Averaging(Schedule((*given.schedule.dates, self.maturity)), (*given.weights, 0.0))

    def expectation(self, model: Model, method: Method, guide: "FloatingStrike") -> Expectation:
        underlying, (kind, scale, strike) = self.terms.underlying, self.terms.option
        scheme, end = model.scheme(method.scheme), Averaging.at(self.maturity)
        statistics = (
            Average(underlying.reader, end),
            Average(underlying.reader, self.averaging, self.terms.geometric),
        )
        option = Option(kind, 1.0, -strike - underlying.shift)
        controls = []
        if method.reduce_variance:
            other = guide.terms.underlying
            for averaging in (end, self.averaging)[: 2 - self.terms.geometric]:
                controls += average_controls(scheme, underlying, other, averaging)
            controls += self._geometric_control(scheme, guide)
        spread = self.weight * underlying.scale * underlying.spread(self.maturity)
        return Expectation(
            schedule=self.averaging.schedule,
            functional=Functional(scheme, statistics, _on_gap, (underlying.scale, scale, option)),
            weight=self.weight,
            unit=self.weight * self.terms.magnitude,
            spread=spread,
            kinks=(Kink(slope=self.weight * underlying.scale),),
            controls=tuple(controls),
            resolving_level=self.terms._replace(averaging=self.averaging).resolving_level,
            infinite_variance=kind != "cosine" and underlying.tail(self.maturity) is Tail.INFINITE,
        )

    def reference(self) -> Reference | None:
        stock, kind = self.terms.underlying, self.terms.option.kind
        if not (self.terms.geometric and isinstance(stock, Stock)) or kind not in ("call", "put"):
            return None
        plain, averaging, factor, _ = stock.folded(self.averaging, geometric=True)
        if plain != stock.plain:
            return None
        final = stock.scale * stock.model.forward.at(self.maturity)[0]
        value, error = _exchange(stock, averaging, kind, final, factor * self.terms.option.scale)
        method = "Fourier inversion" if stock.model.sigma else "closed form"
        return Reference(self.weight * value, method) if error < 1e-7 * final else None

    def _geometric_control(self, scheme: Scheme, guide: "FloatingStrike") -> list[Control]:
        """The option on the geometric average that moves with the price as this average does."""
        stock, guide_stock, kind = (
            self.terms.underlying,
            guide.terms.underlying,
            self.terms.option.kind,
        )
        if self.terms.geometric or kind not in ("call", "put"):
            return []
        if not (isinstance(stock, Stock) and isinstance(guide_stock, Stock)):
            return []
        if guide_stock.tail(self.maturity) is not Tail.LIGHT:
            return []
        rule = self.averaging.quadrature(stock.model.forward.knots)
        lines = stock.model.forward.along(np.array(rule.schedule.dates))
        scales, cushions = (
            self.terms.option.scale * np.array(rule.weights) * each for each in lines
        )
        final, cushion = (stock.scale * each for each in stock.model.forward.at(self.maturity))
        level = max(
            scales.sum() + cushions.sum() - self.terms.option.strike - cushion, scales.sum()
        )
        averaging = replace(self.averaging, total=scales.sum() / level)
        if averaging.weights is not None:
            averaging = replace(self.averaging, weights=tuple((scales / level).tolist()))
        reader = stock.plain.reader
        statistics = Average(reader, Averaging.at(self.maturity)), Average(reader, averaging, True)
        arguments = 1.0, float(level / final), Option(kind, 1.0, 0.0)
        mean, error = _exchange(stock, averaging, kind, 1.0, arguments[1])
        functional = Functional(scheme, statistics, _on_gap, arguments)
        return [Control(functional, np.array([mean]), np.array([error]))]


def _exchange(
    stock: Stock, averaging: Averaging, kind: str, final: float, level: float
) -> Approximation:
    """Of final·exp(x) at the end for level·(the geometric average), under the share's measure."""
    dynamics, maturity = stock.model.dynamics, averaging.schedule.horizon
    law = LogLaw(dynamics, averaging, final=-1.0, numeraire=maturity)
    value, error = law.expect(Option("put" if kind == "call" else "call", level, final))
    growth = math.exp(dynamics.carry * maturity)
    return Approximation(growth * value, growth * error)


def _on_gap(final: Floats, average: Floats, a: float, b: float, option: Option) -> Floats:
    return payout(a * final - b * average, option)
