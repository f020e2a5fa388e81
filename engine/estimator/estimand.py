"""Quantities to estimate, as sums of expectations, with the control variates on offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.estimator.excursions import hidden_bias, paths_to_fit_controls
from engine.estimator.expectation import Control, Expectation, Functional
from engine.estimator.sampler import Portfolio

_ROUGH = 5e-6  # of the unit. In a difference, most of the rounding cancels.
_MOST_WIDENING = 4


class ControlVariate(NamedTuple):
    """A scalar control variate."""

    portfolio: Portfolio
    mean: float
    error: float


@dataclass(frozen=True)
class Estimand:
    """The quantity is offset + unit·E[portfolio]. `spread` and the errors are in units."""

    portfolio: Portfolio
    raw: Portfolio  # shows whether the payoff is a rare event
    offset: float
    unit: float
    spread: float
    error: float
    hidden_bias: Floats  # by level
    accuracy: float  # about the error that is wanted, and not in units
    variates: tuple[ControlVariate, ...]
    rough: bool  # whether single precision's rounding is small beside the accuracy

    @classmethod
    def of(
        cls,
        expectations: Sequence[Expectation],
        weights: Sequence[float],
        *,
        spread: float,
        accuracy: float,
    ) -> "Estimand":
        """Σ weight·expectation, of one payoff under nearby models, the unbumped one first."""
        pairs = [
            (w, expectation) for w, expectation in zip(weights, expectations, strict=True) if w
        ]
        base, total = expectations[0], sum(map(abs, weights))
        unit = base.unit * total
        scheme, schedule = base.functional.scheme, base.schedule
        # A bump changes the hidden bias by about its own fraction, which the spread includes.
        fraction = spread / base.spread if base.spread else 1.0
        hidden = hidden_bias(base.kinks, scheme, schedule) * fraction / unit
        variates = []
        # A bump can change which controls there are, and only the same ones can be differenced.
        alike = len({tuple(len(c.means) for c in each.controls) for each in expectations}) == 1
        needed = paths_to_fit_controls(scheme, schedule.horizon)
        usable = alike and bool(base.controls) and needed <= _MOST_WIDENING * spread / accuracy
        if usable:  # the run must see the large excursions too, and the spread sets its least paths
            spread = max(spread, needed * accuracy)
        for index, control in enumerate(base.controls if usable else ()):
            for row in range(len(control.means)):
                variate = _combine([(w / total, c.controls[index]) for w, c in pairs], row)
                # A control that no bump moves has cancelled, and serves better as it stands.
                variates.append(variate if variate.portfolio else _combine([(1, control)], row))
        portfolio = _sum([(w * c.weight / unit, {c.functional: np.ones(1)}) for w, c in pairs])
        portfolio = portfolio or {base.functional: np.zeros(1)}
        return cls(
            portfolio,
            raw=portfolio,
            offset=sum(w * expectation.offset for w, expectation in pairs),
            unit=unit,
            spread=spread / unit,
            accuracy=accuracy,
            rough=accuracy / unit >= (_ROUGH if len(weights) == 1 else _ROUGH / 10),
            hidden_bias=hidden,
            error=sum(abs(w) * expectation.offset_error for w, expectation in pairs) / unit,
            variates=tuple(c for c in variates if np.isfinite(c.error)),
        )

    @classmethod
    def change(
        cls, before: Expectation, after: Expectation, size: float, accuracy: float
    ) -> "Estimand":
        """From one model to another, which may be far from it. So each keeps its own controls.

        `size` is about the part of either's spread and hidden bias that does not cancel.
        """
        old, new = (
            cls.of([each], [1.0], spread=size * each.spread, accuracy=accuracy)
            for each in (before, after)
        )
        unit = max(old.unit, new.unit)
        a, b = old.unit / unit, new.unit / unit
        portfolio = _sum([(-a, old.portfolio), (b, new.portfolio)]) or {
            before.functional: np.zeros(1)
        }
        return cls(
            portfolio,
            raw=portfolio,
            offset=new.offset - old.offset,
            unit=unit,
            spread=max(a * old.spread, b * new.spread),
            error=a * old.error + b * new.error,
            hidden_bias=np.maximum(a * old.hidden_bias, b * new.hidden_bias),
            accuracy=accuracy,
            variates=old.variates + new.variates,
            rough=old.rough and new.rough,
        )

    @classmethod
    def chance(cls, expectation: Expectation, row: int, accuracy: float) -> "Estimand":
        """One of an expectation's `chances`."""
        assert expectation.chances is not None
        functional, rows = expectation.chances
        portfolio = {functional: (np.arange(rows) == row).astype(float)}
        kinks = [kink._replace(slope=0.0, jump=1.0) for kink in expectation.kinks[:1]]
        hidden = hidden_bias(kinks, functional.scheme, expectation.schedule)
        spread = float(expectation.spread > 0)
        # Its accuracy is a guide, so the bias that a fine grid would be needed for may stay in it.
        accuracy = max(accuracy, 2 * hidden[expectation.schedule.level_with(64)])
        return cls(portfolio, portfolio, 0.0, 1.0, spread, 0.0, hidden, accuracy, (), rough=True)

    def with_controls(self, coefficients: Floats) -> "Estimand":
        used = [
            (c, variate)
            for c, variate in zip(coefficients.tolist(), self.variates, strict=True)
            if c
        ]
        return replace(
            self,
            portfolio=_sum(
                [(1.0, self.portfolio), *((-c, variate.portfolio) for c, variate in used)]
            )
            or self.portfolio,
            offset=self.offset + self.unit * sum(c * variate.mean for c, variate in used),
            error=self.error + sum(abs(c) * variate.error for c, variate in used),
            variates=(),
        )


def _combine(controls: Sequence[tuple[float, Control]], row: int) -> ControlVariate:
    picked = np.zeros(len(controls[0][1].means))
    picked[row] = 1.0
    return ControlVariate(
        _sum([(w, {c.functional: picked}) for w, c in controls]),
        sum(w * float(c.means[row]) for w, c in controls),
        sum(abs(w) * float(c.errors[row]) for w, c in controls),
    )


def _sum(parts: Sequence[tuple[float, Portfolio]]) -> dict[Functional, Floats]:
    """Functionals whose weights cancel are dropped."""
    terms: dict[Functional, list[Floats]] = {}
    for factor, portfolio in parts:
        for functional, weights in portfolio.items():
            terms.setdefault(functional, []).append(factor * weights)
    totals = {}
    for functional, (first, *others) in terms.items():
        total = sum(others, first)
        rounding = 1e-12 * sum(map(np.abs, others), np.abs(first)) if others else None
        if np.count_nonzero(total if rounding is None else np.abs(total) > rounding):
            totals[functional] = total
    return totals
