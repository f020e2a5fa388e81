"""What each Greek varies, and over what distance the price can be expected to bend."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from engine.core.errors import InvalidInput
from engine.models.base import Model
from engine.models.heston import Heston
from engine.payoffs.base import Payoff
from engine.schemes.heston import decayed
from engine.settings import GREEKS

FLOOR = 0.01  # of its typical size: a smaller Greek has the tolerance of one this large


class Parameter(NamedTuple):
    """The price is smooth from `low` to `high`, and changes by about its size over `scale`."""

    value: float
    scale: float
    low: float
    high: float
    model_at: Callable[[float], Heston]


def with_greeks(model: Model) -> Heston:
    if not isinstance(model, Heston):
        raise InvalidInput(
            "greeks",
            "are derivatives by the parameters of one Heston asset, so have no meaning under this "
            "model; leave them out",
        )
    return model


def deviation(model: Heston, maturity: float) -> float:
    """A typical move of the spot, as a share of it."""
    return min(1.0, max(1e-4, math.sqrt(model.integrated_variance(maturity))))


def _bend(model: Heston, payoff: Payoff) -> float:
    return payoff.bend(lambda time: model.s0 * deviation(model, time))


def payoff_size(model: Heston, payoff: Payoff) -> float:
    return model.discount(payoff.maturity) * payoff.size(_bend(model, payoff))


def typical_size(greek: str, model: Heston, payoff: Payoff) -> float:
    name, order = GREEKS[greek]
    return payoff_size(model, payoff) / parameter(name, model, payoff).scale ** order


def parameter(name: str, model: Heston, payoff: Payoff) -> Parameter:
    maturity = payoff.maturity
    if name == "maturity":
        return Parameter(maturity, maturity, 0, math.inf, lambda t: _faster(model, t / maturity))
    move, memory = deviation(model, maturity), min(decayed(model.kappa, maturity), maturity)
    variance = max(move**2, model.integrated_variance(maturity))

    def doubling(weight: float) -> float:
        """What a variance with this weight in E ∫v dt must gain to double that, within reason."""
        return variance / max(weight, maturity / 20)

    scale, low, high = {
        "s0": (_bend(model, payoff), *payoff.smooth_spots(model.s0)),
        "v0": (doubling(memory), 0, math.inf),
        "r": (move / maturity, -math.inf, math.inf),
        "kappa": (max(model.kappa, 1 / maturity), 0, math.inf),
        "theta": (doubling(maturity - memory), 0, math.inf),
        "sigma": (max(model.sigma, move / memory), 0, math.inf),
        "rho": (1, -1, 1),
    }[name]
    return Parameter(getattr(model, name), scale, low, high, lambda x: replace(model, **{name: x}))


def _faster(model: Heston, pace: float) -> Heston:
    """The model whose clock runs at this pace. That stretches every date of a contract alike."""
    names = ("v0", "r", "q", "kappa", "theta", "sigma")
    return replace(model, **{name: pace * getattr(model, name) for name in names})
