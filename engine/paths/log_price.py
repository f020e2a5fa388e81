"""One share's log-price on a grid, where curves or dividends set it apart from a scheme's x."""

import numpy as np

from engine.core.arrays import Floats, capped_exp
from engine.models.prices import Prices
from engine.schemes.base import State


class LogPrice:
    """Of the price over today's."""

    def __init__(self, prices: Prices, times: Floats) -> None:
        self._plain, relative = prices.is_plain, prices.over(prices.amounts)
        if not self._plain:
            self._scales, self._ex = (each[:, 0].tolist() for each in relative.along(times))
            self._cum = relative.along(times, cum=True)[1][:, 0].tolist()

    def drops(self, point: int) -> bool:
        """Whether a dividend goes ex at this point."""
        return not self._plain and self._cum[point] != self._ex[point]

    def at(self, point: int, state: State, *, cum: bool = False) -> State:
        """The state, with the log-price as its x."""
        if self._plain:
            return state
        scale, cushion = self._scales[point], (self._cum if cum else self._ex)[point]
        if not cushion:
            return state._replace(x=state.x + float(np.log(scale)))
        elasticity = capped_exp(state.x)
        elasticity *= scale
        price = elasticity + cushion
        elasticity /= price
        elasticity *= elasticity
        elasticity *= state.step_variance
        return state._replace(x=np.log(price, out=price), step_variance=elasticity)
