"""A cleaned chain: the quotes' forwards, volatilities and weights, whatever is fitted to them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.analytic.black import implied_deviation
from engine.calibration.forwards import Market, implied_market
from engine.calibration.quotes import MOST_VOLATILITY, Limits, Quotes, by_expiry
from engine.calibration.spreads import spread_weights, stale
from engine.core.arrays import Floats
from engine.core.results import Notice
from engine.market.curves import as_curve
from engine.market.forward import Forward

_ROUNDING = 1e-11  # of the intrinsic value: less time value than this says nothing
_FURTHEST = 7.0  # log of a strike over the forward
_DEEP = 0.02  # of the forward: an intrinsic value that a stale spot would not explain
_LEAST_SMILE = 5  # quotes, among which a stale one can be told


class Rule(NamedTuple):
    """A reason to leave quotes out. A `fault` explains it for one, with its figure."""

    reason: str
    broken: np.ndarray
    fault: str = ""
    figures: Floats | None = None


@dataclass(frozen=True)
class ExpiryForward:
    """`maturity` is in years, and `discount` is the value today of 1 paid then."""

    maturity: float
    forward: float
    discount: float


class Chain:
    """Each array has an entry for every quote, and `kept` indexes those that are fit to use.

    With cash dividends, `k` is the log-strike of the price less their value, and `quoted_k` of the
    price itself. `log_units` takes an option's value from the one's terms to the other's.
    """

    def __init__(
        self,
        quotes: Quotes,
        given: Forward,
        *,
        limits: Limits,
        imply_forwards: bool | None = None,
        keep_r: bool = False,
        escrowed: bool = False,
    ) -> None:
        self.quotes = quotes
        self.forward, self.notices = _market(quotes, given, imply_forwards, keep_r=keep_r)
        years, strikes = quotes.years.clip(0), quotes.strikes
        self.forwards = forwards = self.forward.prices(years)
        self.discounts = np.exp(-as_curve(self.forward.r).accrued(years))
        # If escrowed, each quote leaves out the dividends after its own maturity.
        self._cushions = cushions = self.forward.s0 * self.forward.along(years)[1] * (not escrowed)
        self._least = self.discounts * np.maximum((2 * quotes.calls - 1) * (forwards - strikes), 0)
        self._most = self.discounts * np.where(quotes.calls, forwards, strikes)
        with np.errstate(all="ignore"):
            self.quoted_k = np.log(strikes / forwards)
            self.k = np.log((strikes - cushions) / (forwards - cushions))
            self.log_units = (np.log1p(-cushions / strikes) + np.log1p(-cushions / forwards)) / 2
        priced = np.where(quotes.has_spread & ~quotes.two_sided, np.nan, quotes.prices)
        self.volatilities = np.fmax(quotes.volatilities, self._implied(priced))
        self.bid_volatilities, self.ask_volatilities = map(
            self._implied, (quotes.bids, quotes.asks)
        )

        self._wanted = limits.maturities_of(quotes) & limits.strikes_of(quotes)
        self._rules: list[Rule] = []
        self._broken = np.full(len(years), -1)  # the first rule that each breaks
        for rule in self._cleaning(limits, one_side=quotes.has_spread | bool(imply_forwards)):
            self._broken[rule.broken & (self._broken < 0)] = len(self._rules)
            self._rules.append(rule)
        self.kept = (self._broken < 0).nonzero()[0]
        self.weights = quotes.weights.copy()
        if len(rows := self.kept[quotes.has_spread[self.kept]]):
            spreads = self.ask_volatilities[rows] - self.bid_volatilities[rows]
            self.weights[rows] *= spread_weights(years[rows], spreads)

    @np.errstate(all="ignore")
    def _implied(self, prices: Floats) -> Floats:
        rows, volatilities = ~np.isnan(prices), np.full(len(prices), np.nan)
        values = (
            (prices - self._least) / self.discounts / np.sqrt(self.forwards * self.quotes.strikes)
        )
        deviations = implied_deviation(values[rows], self.quoted_k[rows])
        volatilities[rows] = deviations / np.sqrt(self.quotes.years[rows])
        return volatilities

    def _cleaning(self, limits: Limits, one_side: np.ndarray) -> Iterator[Rule]:
        """Each rule is applied before the next is made, as some look at what is left."""
        quotes, least, most = self.quotes, self._least, self._most
        prices, bids, asks = quotes.prices, quotes.bids, quotes.asks
        yield Rule(
            "outside the maturity limits", ~limits.maturities_of(quotes) & (quotes.years > 0)
        )
        yield Rule("expired", quotes.years <= 0, "it expires today")
        yield Rule("outside the strike limits", ~limits.strikes_of(quotes))
        yield Rule("no bid or ask", (bids <= 0) & (asks <= 0))
        yield Rule("zero bid", bids <= 0)
        yield Rule("zero ask", asks <= 0)
        yield Rule("crossed", bids > asks)
        yield Rule("in the money", one_side & (least > 0) & self._other_side_is_quoted())
        yield Rule("placeholder", (asks >= most) & (bids < most))
        bounds, allows = "outside the arbitrage bounds", "its price allows arbitrage"
        yield Rule(bounds, prices < least * (1 - _ROUNDING), allows + ", being below {}", least)
        yield Rule(bounds, prices >= most, allows + ", not being below {}", most)
        bare = np.fmin(prices, bids) <= least * (1 + _ROUNDING)
        yield Rule("no time value", bare, "its price has no time value above {}", least)
        yield Rule(
            "strike within the dividends",
            quotes.strikes <= self._cushions,
            "its strike is within the dividends to come, worth {}",
            self._cushions,
        )
        yield Rule(
            "too far from the forward",
            ~(np.abs(self.k) < _FURTHEST),
            "its strike is too far from the forward, {}",
            self.forwards,
        )
        yield Rule(
            f"volatility over {MOST_VOLATILITY:.0%}",
            ~(self.volatilities <= MOST_VOLATILITY),
            "its price implies a volatility of {}",
            self.volatilities,
        )
        # An expiry with one side alone keeps those in the money, while they are mostly time value.
        yield Rule("in the money", bids - least < least / 2)
        yield Rule("stale", self._stale())

    def _other_side_is_quoted(self) -> np.ndarray:
        """Whether a quote's expiry has any of the other option left, out of the money."""
        quotes = self.quotes
        rows = 2 * np.unique(quotes.years, return_inverse=True)[1]
        usable = (quotes.prices > 0) & (quotes.two_sided | ~quotes.has_spread) & (self._least == 0)
        counts = np.bincount((rows + quotes.calls)[usable], minlength=rows.max() + 2)
        return np.asarray((counts[rows + ~quotes.calls] > 0) & ~np.isnan(quotes.prices))

    def _stale(self) -> np.ndarray:
        quotes, found = self.quotes, np.zeros(len(self._broken), bool)
        as_calls = np.stack((quotes.bids, quotes.asks))
        as_calls += ~quotes.calls * self.discounts * (self.forwards - quotes.strikes)
        volatilities = np.stack((self.bid_volatilities, self.ask_volatilities))
        for rows in by_expiry(quotes, quotes.has_spread & (self._broken < 0), _LEAST_SMILE):
            found[rows] = stale(quotes.strikes[rows], as_calls[:, rows], volatilities[:, rows])
        return found

    @cached_property
    def reasons(self) -> dict[int, str]:
        """Why each of the other quotes is left out, by its index."""
        rules = self._broken.tolist()
        return {index: self._rules[rule].reason for index, rule in enumerate(rules) if rule >= 0}

    @property
    def left_out(self) -> dict[str, int]:
        return dict(Counter(self.reasons.values()).most_common())

    @cached_property
    def faults(self) -> dict[int, str]:
        """Explains each price or volatility that is at fault. Bids and asks are only counted."""
        faults = {}
        for index in ((self._broken >= 0) & ~self.quotes.has_spread).nonzero()[0].tolist():
            if (rule := self._rules[self._broken[index]]).fault:
                figure = 0.0 if rule.figures is None else rule.figures[index]
                faults[index] = rule.fault.format(f"{figure:.6g}")
        return faults

    def misfits(self) -> tuple[int, int]:
        """How many quotes are at fault as if in the wrong unit, and among how many.

        A price too small shows only in the money, so other bids and asks prove nothing.
        """
        quotes = self.quotes
        live = quotes.two_sided & (quotes.years > 0)
        too_small = (quotes.asks < self._least / 4) & (self._least > _DEEP * self.forwards)
        absurd = live & (too_small | (quotes.bids >= self._most))
        in_the_money = live & (self._least > 0)
        telling = absurd | in_the_money | (~quotes.has_spread & self._wanted)
        absurd[list(self.faults)] = True
        return int(np.sum(absurd & (quotes.years > 0))), int(telling.sum())

    def expiries(self) -> tuple[ExpiryForward, ...]:
        """Those that have a quote left."""
        rows = self.kept[np.unique(self.quotes.years[self.kept], return_index=True)[1]]
        columns = self.quotes.years, self.forwards, self.discounts
        return tuple(map(ExpiryForward, *(column[rows].tolist() for column in columns)))

    def inside_spread(self, volatilities: Floats) -> float | None:
        """The fraction of the weighed bids and asks that bracket these, one for every quote."""
        rows = self.kept[(self.quotes.has_spread & (self.weights > 0))[self.kept]]
        inside = (self.bid_volatilities <= volatilities) & (volatilities <= self.ask_volatilities)
        return float(inside[rows].mean()) if len(rows) else None


def _market(quotes: Quotes, given: Forward, imply: bool | None, *, keep_r: bool) -> Market:
    if not (quotes.has_spread.any() if imply is None else imply):
        return Market(given)
    if market := implied_market(quotes, given, keep_r=keep_r):
        return market
    if keep_r and not imply:
        return Market(given)
    message = (
        "No expiry has calls and puts that obey put-call parity, so the forwards come from s0, r "
        "and q, where a rate that is not given is 0. Check those."
    )
    return Market(given, (Notice("not_implied", message),))
