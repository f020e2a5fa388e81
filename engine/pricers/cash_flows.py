"""A user's own cash flows, on the prices as they were drawn."""

from typing import ClassVar

import numpy as np

from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput
from engine.core.grid import Averaging, Schedule
from engine.estimator import survey
from engine.estimator.controls import average_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional
from engine.models.equity import equity
from engine.models.prices import Prices
from engine.paths.averages import PricesOnDates
from engine.payoffs.cash_flows import CashFlows
from engine.pricers.base import Method, Pricer
from engine.schemes.base import Scheme
from engine.schemes.user_functions import Vectorised


class CashFlowsPricer(Pricer[CashFlows]):
    bump_width: ClassVar[float] = 2.0

    @property
    def footprint(self) -> int:
        return 20 * len(self.payoff.times)

    def _functional(self, scheme: str) -> Functional:
        terms, model = self.payoff, equity(self.model)
        spots, forwards = zip(*((part.s0, part.forward) for part in model.parts), strict=True)
        prices = PricesOnDates(Prices("min", spots, forwards), terms.times)
        discounts = tuple(terms.discount_at(model, time) for time in terms.payment_times)
        at_maturity = None if terms.payments else self.discount
        return Functional(
            model.scheme(scheme), (prices,), _discounted, (terms.function, discounts, at_maturity)
        )

    def _size(self, functional: Functional) -> survey.Size:
        schedule = Schedule(self.payoff.times)
        state = functional._replace(function=_final_prices, arguments=())
        return survey.size(schedule, functional, state, schedule.anchor_level)

    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        """Widened paths pay about ten times as far from the usual as a typical move does."""
        return self._size(self._functional(self.model.choose_scheme("auto"))).spread / 10 or 1.0

    def expectation(self, method: Method) -> Expectation:
        schedule, functional = Schedule(self.payoff.times), self._functional(method.scheme)
        unit, spread = self._size(self.under(method.unbumped)._functional(method.scheme))
        return Expectation(
            schedule=schedule,
            functional=functional,
            weight=1.0,
            unit=unit,
            spread=spread,
            kinks=(Kink(slope=spread / 2),),
            controls=self._controls(functional.scheme, method) if method.reduce_variance else (),
            order=1.0,
            jumps=True,
            lowest_level=schedule.anchor_level,
        )

    def _controls(self, scheme: Scheme, method: Method) -> tuple[Control, ...]:
        """Each asset's mean and its put at the money: on the last date, and on the average."""
        times, controls = self.payoff.times, []
        average = Averaging(Schedule(times), (1 / len(times),) * len(times))
        for stocks in zip(equity(self.model).stocks, equity(method.unbumped).stocks, strict=True):
            for averaging in dict.fromkeys((Averaging.at(times[-1]), average)):
                controls += average_controls(scheme, *stocks, averaging, Option("put", 1.0, 1.0))
        return tuple(controls)


def _final_prices(prices: Floats) -> Floats:
    return np.asarray(prices[-1])


def _discounted(
    prices: Floats, function: Vectorised, discounts: tuple[float, ...], at_maturity: float | None
) -> Floats:
    given = prices[:, 0] if prices.shape[1] == 1 else prices[:]
    given.flags.writeable = False
    cash, (dates, _, paths) = np.asarray(function(given)), prices.shape
    if cash.dtype.kind not in "biuf" or cash.shape not in ((dates, paths), (paths,)):
        message = (
            f"must return real numbers of shape ({dates}, paths), or (paths,) for one payment at "
            f"maturity. With {paths} paths it returned {cash.dtype} of shape {cash.shape}"
        )
        raise InvalidInput("payoff.function", message)
    if not np.isfinite(cash).all():
        raise InvalidInput("payoff.function", "returned a value that is not finite")
    if cash.ndim == 2:
        return np.asarray(np.einsum("k,kn->n", discounts, cash), float)
    if at_maturity is None:
        message = "returned one payment, so give its time as `payment`, and not `payments`"
        raise InvalidInput("payoff.function", message)
    return np.asarray(at_maturity * cash, float)
