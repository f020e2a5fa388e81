"""When to exercise: wherever going on is estimated to be worth less to the one who decides."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.exercise.right import Mask, Right, Settlement, State
from engine.exercise.splines import Place, evaluate, locate
from engine.kernels.compiler import Row, Table

HEDGE_FEATURES = 3  # the first ones, which are all that the hedge depends on


class Reading(NamedTuple):
    """Of the paths on one date."""

    settlement: Settlement
    place: Place
    features: Table
    mix: Table  # by asset, its part in a hedge of the underlying


@dataclass(frozen=True, eq=False)
class Basis:
    """What the regressions depend on: the underlying, between knots, and a few features."""

    knots: Floats  # by date
    moves: tuple[float, ...]  # by date: a log-price's typical move over the time that is left
    usual_factors: Floats | None  # by asset, if any volatility is random

    def read(self, right: Right, date: int, state: State) -> Reading:
        holdings = right.holdings(date, state.x)
        underlying = right.prices.combine(holdings)
        settlement = right.settle(date, state, underlying)
        ones = np.ones_like(underlying)
        mix, shape = ones[None], list[Row]()
        if len(holdings) > 1 and right.prices.is_basket:
            mix, shape = _basket_shape(holdings, right.prices.amounts)
        elif len(holdings) > 1:
            mix, shape = _ranked_shape(holdings, underlying, self.moves[date])
        volatility = self._volatility(state, np.abs(mix), shape)
        owed = [10 * settlement.owed] * right.has_memory
        features = np.array([ones, *volatility[:1], *shape, *volatility[1:], *owed])
        place = locate(self.knots[date], underlying, state.knocked_in & bool(right.barrier))
        return Reading(settlement, place, features, mix)

    def _volatility(self, state: State, weights: Table, shape: list[Row]) -> list[Row]:
        if self.usual_factors is None:
            return []
        ratios = np.sqrt(np.abs(state.factor) / self.usual_factors[:, None].astype(weights.dtype))
        excess = 1.5 * (ratios - 1) / (1 + 0.5 * ratios)  # bounded, and 0 at the usual
        own = (weights * excess).sum(axis=0)
        if not shape:
            return [own, own * own, own * own * own]
        mean = excess.mean(axis=0)
        return [
            own,
            own * own,
            mean,
            own * shape[0],
            mean * shape[0],
            (excess * excess).mean(axis=0),
        ]


def _basket_shape(holdings: Table, amounts: tuple[float, ...]) -> tuple[Table, list[Row]]:
    """The mix, and as features how far it has drifted from today's."""
    mix = holdings / np.abs(holdings).sum(axis=0)
    first_mix = np.divide(amounts, np.abs(amounts).sum()).astype(mix.dtype)
    drifts = 4 * (mix - first_mix[:, None])
    squares = drifts * drifts
    return mix, [*drifts[1:], *(squares if len(mix) > 2 else squares[:1])]


def _ranked_shape(holdings: Table, underlying: Row, move: float) -> tuple[Table, list[Row]]:
    """The mix, and as features how near the runners-up are to the worst or the best."""
    # 1 for the asset that sets the underlying, and near 0 for one that never will.
    nearness = np.exp(np.abs(np.log(holdings / underlying)) * (-1 / move))
    first, second, third = np.zeros_like(nearness[:1]).repeat(3, axis=0)
    for each in nearness:
        first, each = np.maximum(first, each), np.minimum(first, each)
        second, each = np.maximum(second, each), np.minimum(second, each)
        third = np.maximum(third, each)
    square, mix = second * second, nearness * nearness
    shape = [second, square, square * square]
    if len(holdings) > 2:
        shape += [third, third * second, third * third]
    if len(holdings) > 3:
        rest = nearness.sum(axis=0) - first - second - third
        shape += [rest, rest * second]
    mix *= mix
    mix /= mix.sum(axis=0)
    return mix, [*shape, *(mix[1:] - 1 / len(mix))]


class Decision(NamedTuple):
    settlement: Settlement
    exercises: Mask
    hedge: Table  # by asset, the money to hold in its martingale until the next date


@dataclass(frozen=True, eq=False)
class Policy:
    """Its arrays are by date, knot and feature."""

    dates: tuple[float, ...]
    level: int  # of the coarsest grid that holds them
    basis: Basis
    advantages: np.ndarray  # of going on over exercise, to the one who decides
    hedges: np.ndarray

    def decide(self, right: Right, date: int, state: State) -> Decision:
        if date == len(self.dates) - 1:
            settlement = right.settle(date, state, right.underlying(date, state))
            return Decision(settlement, settlement.allowed, np.zeros_like(state.x))
        settlement, place, features, mix = self.basis.read(right, date, state)
        exercises = settlement.allowed & (evaluate(self.advantages[date], place, features) < 0)
        return Decision(settlement, exercises, mix * evaluate(self.hedges[date], place, features))
