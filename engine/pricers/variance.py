"""Realised variance: squared returns on its dates, or ∫v dt."""

import math
from dataclasses import replace

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.options import Option, payout
from engine.analytic.riccati import Affine
from engine.analytic.variance import log_laplace, mean_root, mean_squared_returns, put_on
from engine.core.arrays import Floats
from engine.core.grid import Monitoring
from engine.core.results import Reference
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional, known_expectation
from engine.models.equity import one_stock
from engine.paths.returns import SquaredReturns
from engine.payoffs.variance import Variance
from engine.pricers.base import Method, Pricer
from engine.pricers.monitoring import monitoring_of, with_exact_dates
from engine.schemes.base import Scheme

_DECAYS = (0.25, 1.0, 4.0)  # of the controls exp(-s·I), over the mean of I
_MOST_REFINED = 1000  # observations: with more, their sum is all but the continuous one


class VariancePricer(Pricer[Variance]):
    @property
    def _weight(self) -> float:
        return self.payoff.notional * self.discount

    def _payout(self, squares: float) -> float:
        return _paid(np.array([squares]), self.payoff).item()

    @property
    def _monitoring(self) -> Monitoring | None:
        """None if no return is left to observe. It ends on the last observation."""
        terms, start = self.payoff, (self.payoff.start,) if self.payoff.start else ()
        if terms.observations is not None:
            return (
                Monitoring(terms.dates[-1], (*start, *terms.dates), start) if terms.dates else None
            )
        if not terms.maturity:
            return None
        watch = monitoring_of(None, terms.maturity, one_stock(self.model).prices)
        return watch.within(terms.start, terms.maturity)

    def _mean_integral(self, horizon: float) -> float:
        model = one_stock(self.model)
        return model.integrated_variance(horizon) - model.integrated_variance(self.payoff.start)

    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        terms, squares = self.payoff, (spot_scale / spot) ** 2
        return (
            abs(terms.notional)
            * (terms.measured(squares, capped=False) - terms.measured(0.0, capped=False))
            or 1.0
        )

    def stretched(self, pace: float) -> Variance:
        """More years divide the same squares, which scales the measure."""
        terms = self.payoff
        if terms.annualisation:
            return terms
        ratio = terms.years / (terms.years + (pace - 1) * (terms.maturity - terms.start))
        scale = math.sqrt(ratio) if terms.is_root else ratio
        return replace(
            terms,
            notional=terms.notional * scale,
            strike=terms.strike / scale,
            cap=terms.cap and terms.cap / scale,
        )

    def bounds(self) -> tuple[float, float]:
        gain, weight = self.payoff.measured(0.0) - self.payoff.strike, self._weight
        ranges = {
            "forward": (gain, math.inf),
            "call": (max(gain, 0), math.inf),
            "put": (0, max(-gain, 0)),
        }
        low, high = sorted(weight and weight * bound for bound in ranges[self.payoff.option])
        return low, high

    def reference(self) -> Reference | None:
        model = one_stock(self.model)
        if (watch := self._monitoring) is None:
            return Reference(self._weight * self._payout(0.0), "known payoff")
        if len(model.forward.ex_dates) or not model.affine:
            return None
        with np.errstate(all="ignore"):
            mean = self._mean_payout(model.affine, watch)
        if not (mean and math.isfinite(mean.value)):
            return None
        method = "Laplace transform" if mean.error else "closed form"
        accurate = mean.error < 1e-8 * max(self.payoff.strike, abs(mean.value))
        return Reference(self._weight * mean.value, method) if accurate else None

    def _mean_payout(self, affine: Affine, watch: Monitoring) -> Approximation | None:
        terms, model = self.payoff, one_stock(self.model)
        mean, is_swap = self._mean_integral(watch.maturity), terms.option == "forward"
        is_linear = is_swap and not terms.is_root and terms.cap is None
        if watch.times is not None:
            if not is_linear:
                return None
            times = np.array((0.0, *watch.times))
            drifts = np.diff(np.log(model.forward.prices(times)))
            squares = mean_squared_returns(affine, times, drifts)
            if squares is not None and terms.start:
                squares -= mean_squared_returns(affine, times[:2], drifts[:1]) or 0.0
            return None if squares is None else Approximation(self._payout(squares), 0.0)
        if affine.is_gaussian or not mean or is_linear:
            return Approximation(self._payout(mean), 0.0)
        if terms.start or terms.cap is not None:
            return None
        if terms.is_root:
            root = mean_root(affine, terms.maturity, terms.past_squares, mean)
            value, error = (each / math.sqrt(terms.years) for each in root)
            return Approximation(value - terms.strike, error + 1e-15) if is_swap else None
        put, error = put_on(affine, terms.maturity, terms.strike * terms.years - terms.past_squares)
        parity = (terms.option == "call") * (terms.measured(mean) - terms.strike)
        return Approximation(put / terms.years + parity, error / terms.years)

    def expectation(self, method: Method) -> Expectation:
        terms, model, weight = self.payoff, one_stock(self.model), self._weight
        mean = self._mean_integral(terms.maturity)
        unit = abs(weight) * max(terms.measured(mean), terms.strike) or 1.0
        if (watch := self._monitoring) is None:
            return known_expectation(weight * self._payout(0.0), terms.maturity, unit)
        # A continuous sum needs the price itself only where dividends scale its moves.
        affine = model.affine if watch.times is None and not len(model.forward.ex_dates) else None
        scheme = model.scheme(method.scheme, conditional=method.reduce_variance and bool(affine))
        move = model.underlying().spread(watch.maturity)
        far = terms.measured(mean + move**2, capped=False) - terms.measured(mean, capped=False)
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(
                scheme, (SquaredReturns(model.prices, watch, terms.start),), _paid, (terms,)
            ),
            weight=weight,
            unit=unit,
            spread=0.0 if affine and affine.is_gaussian else abs(weight) * far,
            kinks=(Kink(slope=2 * abs(weight) * far / (move or 1.0)),),
            controls=self._controls(scheme, method, watch.maturity),
            order=1.0 if watch.also else 2.0,
            resolving_level=watch.resolving_level if watch.also else 0,
        )
        if watch.times is None:
            return expectation
        expectation = with_exact_dates(expectation)
        if len(watch.times) > _MOST_REFINED:
            return expectation
        # Coarser grids take the continuous sum, so the correction that brings in the dates is a
        # jump. It says nothing of the bias, which is judged from the two corrections above it.
        return replace(expectation, resolving_level=watch.schedule.anchor_level + 2)

    def _controls(self, scheme: Scheme, method: Method, horizon: float) -> tuple[Control, ...]:
        """∫v dt over its usual size, and a few exponentials of it."""
        model, unbumped = one_stock(self.model), one_stock(method.unbumped)
        usual = unbumped.integrated_variance(horizon)
        varies = unbumped.affine and not unbumped.affine.is_gaussian
        if not (method.reduce_variance and model.affine and varies and usual):
            return ()
        decays = log_laplace(model.affine, np.array(_DECAYS, complex) / usual, horizon).real
        means = np.append(model.integrated_variance(horizon) / usual, np.exp(decays))
        statistic = SquaredReturns(model.martingale, Monitoring(horizon, None))
        functional = Functional(scheme, (statistic,), _exponentials, (usual,))
        controls = [Control(functional, means, 1e-13 * means)]
        if start := self.payoff.start:
            later = Functional(scheme, (replace(statistic, start=start),), np.asarray)
            mean = np.array([self._mean_integral(horizon)])
            controls.append(Control(later, mean, 1e-13 * mean))
        return tuple(controls)


def _paid(squares: Floats, terms: Variance) -> Floats:
    return payout(terms.measured(squares), Option(terms.option, 1.0, terms.strike))


def _exponentials(integral: Floats, usual: float) -> Floats:
    return np.vstack((integral / usual, np.exp(np.outer(_DECAYS, integral / -usual))))
