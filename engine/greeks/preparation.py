"""The task that turns Greeks into differences of claims, on shared paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from engine.claims import Claim
from engine.greeks.parameters import FLOOR, GREEKS, parameter, payoff_size, typical_size
from engine.greeks.stencils import stencil
from engine.groups import Group, Member, grouped
from engine.models.heston import Heston
from engine.outputs import Output
from engine.payoffs.base import Method, Payoff
from engine.settings import Settings

_WIDEST = 0.25  # bump, over the parameter's scale


class Wish(NamedTuple):
    """One Greek of one payoff. Each later attempt has a narrower bump."""

    payoff: int
    name: str
    attempt: int = 0
    narrowing: float = 1.0


class Differenced(NamedTuple):
    """A Greek in a group, where it has two outputs: the difference, then the bump's error."""

    wish: Wish
    floor: float  # a smaller Greek is held to the tolerance of one of this size
    share: float  # the bump, over the parameter's scale
    at_kink: bool


@dataclass(frozen=True)
class GreekPreparation:
    """The wishes are all for one parameter."""

    model: Heston
    payoffs: dict[int, Payoff]
    wishes: tuple[Wish, ...]
    settings: Settings

    @property
    def work(self) -> float:
        return 2e7 * len(self.wishes)

    def __call__(self) -> list[Group[Differenced]]:
        return grouped(self._members(), self.settings)

    def _members(self) -> Iterator[Member[Differenced]]:
        model, settings, tolerance = self.model, self.settings, self.settings.greek_tolerance
        known: dict[tuple[int, float], Claim] = {}
        highest_order = max(GREEKS[wish.name][1] for wish in self.wishes)
        for wish in self.wishes:
            payoff, (name, order) = self.payoffs[wish.payoff], GREEKS[wish.name]
            varied = parameter(name, model, payoff)
            size, typical = payoff_size(model, payoff), typical_size(wish.name, model, payoff)
            # The bump's relative error is a fraction of its square, so is within the tolerance.
            share = min(math.sqrt(tolerance), _WIDEST) * wish.narrowing
            points, derivative, error = stencil(varied, order, share * varied.scale)

            epsilon = tolerance * size * share**highest_order / 4  # the tolerance, as a price's
            method = Method(settings.scheme, settings.variance_reduction, model, epsilon)
            for point in points:
                if (wish.payoff, point) not in known:
                    known[wish.payoff, point] = payoff.claim(varied.model_at(point), method)
            claims = [known[wish.payoff, point] for point in points]

            # On an unseen path, a bump moves a continuous payoff only a little.
            spread = claims[0].spread * (1.0 if claims[0].jumps else share)
            outputs = [
                Output.of(
                    claims,
                    weights,
                    spread=spread * max(map(abs, weights)),
                    accuracy=tolerance * typical / 3,
                )
                for weights in (derivative, error)
            ]
            at_kink = name == "s0" and varied.value in (varied.low, varied.high)
            yield Member(Differenced(wish, FLOOR * typical, share, at_kink), claims[0], outputs)
