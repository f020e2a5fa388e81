"""The terms that can be solved for, and where to look for each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from engine.core.errors import InvalidInput
from engine.models.base import Model
from engine.payoffs.autocallable import MOST_LEVEL
from engine.payoffs.base import Payoff
from engine.payoffs.variance import Variance

_TINY = 1e-9
_FAR = 1e15
# A first guess, a change that moves the price much, the range, and whether the price is linear.
_TERMS = {
    "coupon": (0.02, 0.02, 0.0, _FAR, True),
    "bonus": (0.1, 0.2, 0.0, _FAR, True),
    "participation": (1.0, 1.0, 0.0, 100.0, True),
    "notional": (100.0, 100.0, _TINY, _FAR, True),
    "cash": (1.0, 1.0, -_FAR, _FAR, True),
    "upside_cap": (0.3, 0.2, 0.0, 100.0, False),
    "put_gearing": (1.0, 0.5, 0.0, 100.0, False),
    "protection": (0.8, 0.2, 0.0, 1.0, False),
    "funding_spread": (0.005, 0.02, -1.0, 1.0, False),
    **dict.fromkeys(
        ("autocall_barrier", "upside_strike", "moneyness"), (1.0, 0.2, 0.0, MOST_LEVEL, False)
    ),
    **dict.fromkeys(("coupon_barrier", "knock_in_barrier"), (0.7, 0.2, 0.0, MOST_LEVEL, False)),
    "put_strike": (1.0, 0.2, 0.001, MOST_LEVEL, False),
    **dict.fromkeys(("local_cap", "global_cap"), (0.05, 0.05, -1.0, 100.0, False)),
    **dict.fromkeys(("local_floor", "global_floor"), (-0.05, 0.05, -1.0, 100.0, False)),
}
_PRICES = ("strike", "barrier", "rebate", "cap")  # in the unit of the underlying, or of a variance
SOLVABLE = (*_TERMS, *_PRICES)


@dataclass(frozen=True)
class Unknown:
    payoff: Payoff
    field: str
    guess: float
    scale: float
    low: float
    high: float
    is_linear: bool

    def payoff_at(self, value: float) -> Payoff:
        try:
            changed = replace(self.payoff, **{self.field: value})  # type: ignore[arg-type]
        except InvalidInput as error:
            raise error.within("payoff") from None
        return changed.with_notices(self.payoff.notices)

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def searches(self) -> Iterator[list[float]]:
        """Values to try: near the guess, and then ever further, to the ends of the range."""
        tried: set[float] = set()
        for multiples in ((-1, 0, 1), (-4, -2, 2, 4), (-math.inf, -10, 10, math.inf)):
            values = {self.clipped(self.guess + self.scale * each) for each in multiples} - tried
            tried |= values
            if values:
                yield sorted(values)


def unknown_of(payoff: Payoff, model: Model, field: str) -> Unknown:
    if field not in (names := [each.name for each in fields(payoff) if each.name in SOLVABLE]):
        raise InvalidInput("solve_for", f"must be one of this payoff's {', '.join(names)}")
    if np.ndim(given := getattr(payoff, field)):
        raise InvalidInput("solve_for", f"is {field}, which is a list; give it as one number")
    guess, scale, low, high, is_linear = _TERMS.get(field) or _in_prices(payoff, model, field)
    if field == "participation" and getattr(payoff, "upside_cap", None) is not None:
        is_linear = False
    if payoff.has_choice and field != "notional":  # the choice changes with it
        is_linear = False
    scope, _, side = field.partition("_")
    if side == "cap":  # a cliquet's cannot pass its floor, nor the floor its cap
        low = max(low, _given(payoff, f"{scope}_floor", low))
    if side == "floor":
        high = min(high, _given(payoff, f"{scope}_cap", high))
    guess = given if isinstance(given, int | float) and abs(given) > _TINY else guess
    return Unknown(payoff, field, min(max(guess, low), high), scale, low, high, is_linear)


def _given(payoff: Payoff, field: str, otherwise: float) -> float:
    return otherwise if (value := getattr(payoff, field, None)) is None else float(value)


def _in_prices(payoff: Payoff, model: Model, field: str) -> tuple[float, float, float, float, bool]:
    is_linear = field == "rebate" or (
        field == "strike" and getattr(payoff, "option", "") == "forward"
    )
    if isinstance(payoff, Variance):
        usual = 0.2 if payoff.is_root else 0.04
        return usual * (1 if field == "strike" else 3), usual / 2, 0.0, 1000 * usual, is_linear
    underlying = payoff.underlying_in(model)
    move = underlying.scale * (min(underlying.spread(payoff.maturity), 0.5) / 2 or 0.1)
    far = 100 * underlying.scale
    if field == "rebate":
        return move, move, 0.0, _FAR, True
    if field == "barrier":  # it stays on its own side of the spot
        is_up = str(getattr(payoff, "kind", "")).startswith("up")
        today = max(underlying.today, _TINY)
        low, high = (today, far) if is_up else (_TINY * today, today)
        return today + (move if is_up else -move), move, low, high, False
    return underlying.today, move, 0.0 if underlying.positive else -far, far, is_linear
