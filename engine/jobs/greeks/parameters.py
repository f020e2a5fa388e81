"""What each Greek varies, and over what distance the price can be expected to curve."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.core.errors import InvalidInput
from engine.market.curves import as_curve
from engine.models.base import Model
from engine.models.equity import EquityModel, StockModel
from engine.models.multi_asset import MultiAsset
from engine.payoffs.base import Payoff
from engine.pricers.registry import pricer_of
from engine.settings import GREEKS

_OF_THE_VARIANCE = ("v0", "kappa", "theta", "sigma", "rho")
_OF_AN_ASSET = ("s0", "volatility", *_OF_THE_VARIANCE)
_SHORTEST = 1e-8  # years: stands in for a maturity of today
_LEAST_ROOM = 1e-3  # for a bump of the correlations


class Scenario(NamedTuple):
    model: EquityModel
    payoff: Payoff
    age: float = 0.0  # the years that have passed


class Parameter(NamedTuple):
    """The price is smooth from `low` to `high`, and changes by about its size over `scale`."""

    value: float
    scale: float
    low: float
    high: float
    at: Callable[[float], Scenario]


def with_greeks(model: Model, names: Sequence[str] = ()) -> EquityModel:
    if not isinstance(model, EquityModel):
        raise InvalidInput(
            "greeks",
            "are derivatives by a stock's parameters, which this model has not; leave them out",
        )
    for name in names:
        if not assets_of(name, model):
            raise InvalidInput(
                "greeks", f"has {name}, but this model has no {name[2:]}; ask for vega"
            )
        if name == "d_correlation":
            if not isinstance(model, MultiAsset):
                raise InvalidInput("greeks", "has d_correlation, which needs several assets")
            if np.ptp(_correlation_room(model)) < _LEAST_ROOM:
                message = "has d_correlation, but these correlations cannot all rise or all fall"
                raise InvalidInput("greeks", message)
    return model


def assets_of(greek: str, model: EquityModel) -> Sequence[int | None]:
    """Those that each have this Greek, or None alone if the trade has just the one."""
    name = GREEKS[greek][0]
    rows = [
        row
        for row, part in enumerate(model.parts)
        if name not in _OF_THE_VARIANCE or name in part.parameter_ranges(1.0, 1.0)
    ]
    several = name in _OF_AN_ASSET and len(model.parts) > 1
    return rows if several or not rows else [None]


def deviation(stock: StockModel, maturity: float) -> float:
    """A typical move of the spot, as a fraction of it."""
    return min(1.0, max(1e-4, math.sqrt(stock.integrated_variance(maturity))))


def _spot_scale(model: EquityModel, payoff: Payoff, asset: int) -> float:
    stock = model.parts[asset]
    return pricer_of(payoff, model).spot_scale(lambda time: stock.s0 * deviation(stock, time))


def payoff_size(model: EquityModel, payoff: Payoff, asset: int | None = None) -> float:
    pricer, row = pricer_of(payoff, model), asset or 0
    return pricer.discount * pricer.payoff_scale(
        _spot_scale(model, payoff, row), model.parts[row].s0
    )


def typical_size(greek: str, model: EquityModel, payoff: Payoff, asset: int | None = None) -> float:
    name, order = GREEKS[greek]
    return payoff_size(model, payoff, asset) / parameter(name, model, payoff, asset).scale ** order


def parameter(name: str, model: EquityModel, payoff: Payoff, asset: int | None = None) -> Parameter:
    payoff = payoff.anchored(model)
    if name in _OF_AN_ASSET:
        return _of_an_asset(name, model, payoff, asset or 0)
    maturity = max(payoff.maturity, _SHORTEST)

    def richer(shift: float) -> Scenario:
        return Scenario(model.with_higher_rates(shift), payoff)

    def longer(years: float) -> Scenario:
        pace = years / maturity if payoff.maturity else 1.0
        stretched = pricer_of(payoff, model).stretched(pace)
        funded = replace(stretched, funding_spread=payoff.funding_spread * pace)
        return Scenario(model.faster(pace), funded if payoff.funding_spread else stretched)

    def later(years: float) -> Scenario:
        return Scenario(model.aged(years), payoff.aged(years, model), years)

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
        knots += as_curve(model.r).knots[:1].tolist()
        earliest, latest = payoff.ages[0], 0.9 * min([payoff.ages[1], scale, *knots])
        # Going back lengthens the first step of every grid, so it must not go far.
        return Parameter(0.0, scale, max(earliest, -max(scale / 8, latest)), latest, later)
    assert isinstance(model, MultiAsset)
    low, high = _correlation_room(model)
    # The price bends ever more sharply as the matrix nears a singular one.
    scale = min(1.0, max(2 * min(high, -low), 0.1))
    return Parameter(0.0, scale, low, high, lambda x: Scenario(model.more_correlated(x), payoff))


def _correlation_room(model: MultiAsset) -> tuple[float, float]:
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


def _of_an_asset(name: str, model: EquityModel, payoff: Payoff, asset: int) -> Parameter:
    stock, maturity = model.parts[asset], max(payoff.maturity, _SHORTEST)
    move = deviation(stock, maturity)

    def at(x: float) -> Scenario:
        moves = {"volatility": stock.more_volatile, "s0": stock.at_spot}
        bumped = moves[name](x) if name in moves else stock.changed(**{name: x})
        parts = [bumped if row == asset else part for row, part in enumerate(model.parts)]
        return Scenario(model.with_parts(parts), payoff)

    if name == "volatility":
        return Parameter(0.0, move / math.sqrt(maturity), -stock.lowest_volatility, math.inf, at)
    if name == "s0":
        low, high = pricer_of(payoff, model).smooth_spots(asset)
        if escrowed := stock.forward.escrowed:  # the spot must stay above its dividends
            low = max(low, (stock.s0 + escrowed) / 2)
        return Parameter(stock.s0, _spot_scale(model, payoff, asset), low, high, at)
    return Parameter(getattr(stock, name), *stock.parameter_ranges(maturity, move)[name], at)
