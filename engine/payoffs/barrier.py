"""Options that a barrier knocks in or out."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.errors import check_choice, check_number
from engine.core.grid import Averaging
from engine.estimator.controls import average_controls
from engine.estimator.expectation import Expectation, Functional
from engine.models.shares import Share, Shares
from engine.paths.averages import Average
from engine.paths.extremes import Survival
from engine.payoffs.base import Method, one_share
from engine.payoffs.knock import KnockPayoff, Legs


@dataclass(frozen=True, kw_only=True)
class Barrier(KnockPayoff):
    """A call or put that is knocked in or out: `up`, `down` or `double`, as in `up_out`.

    A knock-out pays `rebate` at the touch or, if `rebate_at` says so, at `maturity`. A knock-in
    pays it at maturity if it never came in. The rebate for a touch before today is settled.
    """

    strike: float
    rebate: float = 0.0
    rebate_at: str = "touch"

    kinds: ClassVar[tuple[str, ...]] = (
        "up_out",
        "up_in",
        "down_out",
        "down_in",
        "double_out",
        "double_in",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("strike", self.strike, 0)
        check_number("rebate", self.rebate, 0)
        check_choice("rebate_at", self.rebate_at, ("touch", "maturity"))

    @property
    def _legs(self) -> Legs:
        option = Option(self.option, 1.0, self.strike)
        if self.kind.endswith("in"):
            return Legs(option, knocks_in=True, if_untouched=self.rebate)
        if self.rebate_at == "maturity":
            return Legs(option, if_touched=self.rebate)
        return Legs(option, at_touch=self.rebate)

    def _still_owed(self) -> float:
        return 0.0

    def _simulated(self, model: Shares, method: Method, unit: float) -> Expectation:
        """A plain barrier on one asset can also be weighted by the bridge's chance of a crossing.

        That serves without variance reduction, and gives a heavy-tailed call a bounded form.
        """
        plain = (
            isinstance(model, Share)
            and model.forward.is_plain
            and not (self.rebate or all(self._levels))
        )
        unbounded = self.option == "call" and (
            self._legs.knocks_in or self._reach(model) == math.inf
        )
        heavy = unbounded and self._underlying(method.guide).tail(self.maturity) is not Tail.LIGHT
        if not plain or (method.reduce_variance and not heavy):
            return super()._simulated(model, method, unit)

        share, knocks_in = one_share(model), self._legs.knocks_in
        scheme, stock, watch = (
            share.scheme(method.scheme),
            share.underlying(),
            self._watch(share.prices),
        )
        barrier, option = cast(float, self.barrier), Option(self.option, share.s0, self.strike)
        level, end = math.log(barrier) - math.log(share.s0), Averaging.at(self.maturity)
        survival = Survival(scheme, watch, 1 if self.kind.startswith("up") else -1, level)
        final = Average(stock.reader, end)
        expectation = replace(
            super()._simulated(model, method._replace(reduce_variance=False), unit),
            functional=Functional(scheme, (survival, final), _knocked, (option, knocks_in)),
            jumps=watch.times is not None,
        )
        if not method.reduce_variance:
            return expectation
        options = option, option._replace(strike=barrier)
        controls = average_controls(scheme, stock, self._underlying(method.guide), end, *options)
        return self._tamed(replace(expectation, controls=tuple(controls)), share, survival, final)

    def _tamed(
        self, expectation: Expectation, model: Share, survival: Survival, final: Average
    ) -> Expectation:
        """A heavy-tailed call through a bounded payoff, since in + out = European."""
        option = Option("call", model.s0, self.strike)
        if survival.side < 0:
            statistics = replace(survival, stopped=True), final
            bounded = Functional(survival.scheme, statistics, _down_in_call, (option,))
        elif survival.monitoring.sees(self.maturity):
            bounded = Functional(survival.scheme, (survival, final), _knocked, (option, False))
        else:
            return expectation
        tamed = replace(expectation, functional=bounded, infinite_variance=False)
        if self.kind == "down_in":
            return tamed
        value, error = model.underlying().geometric_law(final.averaging).expect(option)
        if math.isinf(error):
            return expectation
        weight = expectation.weight
        return replace(tamed, weight=-weight, offset=weight * value, offset_error=weight * error)


def _knocked(
    survival: tuple[Floats, Floats], final: Floats, option: Option, knocks_in: bool
) -> Floats:
    return payout(final, option) * (1 - survival[0] if knocks_in else survival[0])


def _down_in_call(survival: tuple[Floats, Floats], final: Floats, option: Option) -> Floats:
    """A call is S - min(S, K). In the first part, S gives way to its forward at the touch."""
    alive, forward = survival
    return option.scale * forward - (1 - alive) * np.minimum(option.scale * final, option.strike)
