"""What each Greek varies, and over what distance the price can be expected to bend."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from engine.core.errors import InvalidInput
from engine.market.curves import shifted
from engine.models.base import Model
from engine.models.heston import Heston
from engine.models.multi_heston import MultiHeston
from engine.models.shares import Share, Shares
from engine.payoffs.base import Payoff
from engine.schemes.heston import decayed
from engine.settings import GREEKS

FLOOR = 0.01  # of its typical size: a smaller Greek has the tolerance of one this large

_HESTONS = ("v0", "kappa", "theta", "sigma", "rho")
_OF_AN_ASSET = ("s0", "volatility", *_HESTONS)
_SHORTEST = 1e-8  # years: stands in for a maturity of today
_LEAST_ROOM = 1e-3  # for a bump of the correlations


class Scenario(NamedTuple):
    model: Shares
    payoff: Payoff
    age: float = 0.0  # the years that have passed


class Parameter(NamedTuple):
    """The price is smooth from `low` to `high`, and changes by about its size over `scale`."""

    value: float
    scale: float
    low: float
    high: float
    at: Callable[[float], Scenario]


def with_greeks(model: Model, names: Sequence[str] = ()) -> Shares:
    if not isinstance(model, Shares):
        raise InvalidInput(
            "greeks",
            "are derivatives by a share's parameters, which this model has not; leave them out",
        )
    for name in names:
        if GREEKS[name][0] in _HESTONS and not isinstance(model.parts[0], Heston):
            raise InvalidInput(
                "greeks", f"has {name}, but this model has no {name[2:]}; ask for vega"
            )
        if name == "d_correlation":
            if not isinstance(model, MultiHeston):
                raise InvalidInput("greeks", "has d_correlation, which needs several assets")
            if np.ptp(_correlation_room(model)) < _LEAST_ROOM:
                message = "has d_correlation, but these correlations cannot all rise or all fall"
                raise InvalidInput("greeks", message)
    return model


def assets_of(greek: str, model: Shares) -> Sequence[int | None]:
    """Those that each have this Greek, or None alone if the trade has just the one."""
    return (
        range(len(model.parts))
        if GREEKS[greek][0] in _OF_AN_ASSET and len(model.parts) > 1
        else [None]
    )


def deviation(share: Share, maturity: float) -> float:
    """A typical move of the spot, as a share of it."""
    return min(1.0, max(1e-4, math.sqrt(share.integrated_variance(maturity))))


def _bend(share: Share, payoff: Payoff) -> float:
    return payoff.bend(lambda time: share.s0 * deviation(share, time))


def payoff_size(model: Shares, payoff: Payoff, asset: int | None = None) -> float:
    share = model.parts[asset or 0]
    return payoff.discount(model) * payoff.size(_bend(share, payoff), share.s0)


def typical_size(greek: str, model: Shares, payoff: Payoff, asset: int | None = None) -> float:
    name, order = GREEKS[greek]
    return payoff_size(model, payoff, asset) / parameter(name, model, payoff, asset).scale ** order


def parameter(name: str, model: Shares, payoff: Payoff, asset: int | None = None) -> Parameter:
    payoff = payoff.anchored(model)
    if name in _OF_AN_ASSET:
        return _of_an_asset(name, model, payoff, asset or 0)
    maturity = max(payoff.maturity, _SHORTEST)

    def every(change: Callable[[Share], Share]) -> Shares:
        return model.with_parts([change(part) for part in model.parts])

    def richer(shift: float) -> Scenario:
        return Scenario(every(lambda part: part.changed(r=shifted(model.r, shift))), payoff)

    def longer(years: float) -> Scenario:
        pace = years / maturity if payoff.maturity else 1.0
        return Scenario(every(lambda part: part.faster(pace)), payoff.stretched(pace))

    def later(years: float) -> Scenario:
        return Scenario(every(lambda part: part.aged(years)), payoff.aged(years, model), years)

    if name == "r":
        scale = min(
            deviation(model.parts[0], maturity) / maturity, 1 / max(payoff.payment or 0, _SHORTEST)
        )
        return Parameter(0.0, scale, -math.inf, math.inf, richer)
    if name == "maturity":
        return Parameter(maturity, maturity, 0, math.inf, longer)
    if name == "age":
        scale = payoff.maturity or payoff.payment or 1.0
        knots = [k for part in model.parts for k in part.forward.knots[:1]]
        earliest, latest = payoff.ages[0], 0.9 * min([payoff.ages[1], scale, *knots])
        # Going back lengthens the first step of every grid, so it must not go far.
        return Parameter(0.0, scale, max(earliest, -max(scale / 8, latest)), latest, later)
    assert isinstance(model, MultiHeston)
    low, high = _correlation_room(model)
    # The price bends ever more sharply as the matrix nears a singular one.
    scale = min(1.0, max(2 * min(high, -low), 0.1))
    return Parameter(0.0, scale, low, high, lambda x: Scenario(model.more_correlated(x), payoff))


def _correlation_room(model: MultiHeston) -> tuple[float, float]:
    """How far every correlation can fall, and how far rise."""
    matrix, ones = np.array(model.correlation), 1 - np.eye(len(model.assets))

    def furthest(invalid: float) -> float:
        valid = 0.0
        for _ in range(20):
            middle = (valid + invalid) / 2
            holds = np.linalg.eigvalsh(matrix + middle * ones)[0] > -1e-9
            valid, invalid = (middle, invalid) if holds else (valid, middle)
        return valid

    return furthest(-2.0), furthest(2.0)


def _of_an_asset(name: str, model: Shares, payoff: Payoff, asset: int) -> Parameter:
    share, maturity = model.parts[asset], max(payoff.maturity, _SHORTEST)
    move, memory = deviation(share, maturity), min(decayed(share.kappa, maturity), maturity)
    variance = max(move**2, share.integrated_variance(maturity))

    def doubling(weight: float) -> float:
        """What a variance with this weight in E ∫v dt must gain to double that, within reason."""
        return variance / max(weight, maturity / 20)

    def at(x: float) -> Scenario:
        bumped = share.more_volatile(x) if name == "volatility" else share.changed(**{name: x})
        parts = [bumped if row == asset else part for row, part in enumerate(model.parts)]
        return Scenario(model.with_parts(parts), payoff)

    if name == "volatility":
        return Parameter(
            0.0, move / math.sqrt(maturity), -math.sqrt(min(share.v0, share.theta)), math.inf, at
        )
    if name == "s0":
        low, high = payoff.smooth_spots(model, asset)
        if escrowed := share.forward.escrowed:  # the spot must stay above its dividends
            low = max(low, (share.s0 + escrowed) / 2)
        return Parameter(share.s0, _bend(share, payoff), low, high, at)
    scale, low, high = {
        "v0": (doubling(memory), 0, math.inf),
        "kappa": (max(share.kappa, 1 / maturity), 0, math.inf),
        "theta": (doubling(maturity - memory), 0, math.inf),
        "sigma": (max(share.sigma, move / memory), 0, math.inf),
        "rho": (1, -1, 1),
    }[name]
    return Parameter(getattr(share, name), scale, low, high, at)
