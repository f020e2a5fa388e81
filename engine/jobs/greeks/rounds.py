"""Drives Greeks to a relative tolerance that covers their bump's error too."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.results import Greek
from engine.driver.assessment import Assessment
from engine.estimator.multilevel import Estimator
from engine.jobs.greeks.preparation import Attempt, Sensitivity
from engine.jobs.rounds import Simulation
from engine.settings import GREEK_FLOOR, Settings

_ATTEMPTS = 4
_WIDE = 0.5  # of the target: a bump whose error is proven to be larger is given up
_AIM = 0.3  # of the target: the error that the next bump is sized for
_KNOWN = 0.6  # of the target: a bump whose error is proven to be smaller is measured no further
_LEAST_BUMP = 0.03  # the least relative error of a bump, over the square of its fraction
_LEAST_ROOM = 0.25  # of the target: sampling this far either meets it or proves the bump too wide
# In a long run, a bump's error is measured to a part of the target, and taken off.
_LONG_RUN = 1e9  # work
_MEASURED = 0.45  # of the target
_HIGHER_ORDER = 0.25  # of a bump's error: what may be left once its leading term is taken off


class GreekEstimate(NamedTuple):
    """A Greek as it stands."""

    item: Sensitivity
    greek: Greek
    target: float
    met: bool


class _Difference(NamedTuple):
    """A finite difference, the errors of its estimate, and the error that its bump causes."""

    value: float
    rmse: float
    guarded: float
    bump: float
    proven_bump: float
    most_bump: float
    signed_bump: float
    bump_noise: float

    @classmethod
    def of(cls, estimator: Estimator[Sensitivity], place: int, now: Assessment) -> "_Difference":
        pair = slice(2 * place, 2 * place + 2)
        value, bump = (estimator.offsets + estimator.units * now.value)[pair].tolist()
        rmse, guarded, noise = (
            (estimator.units * errors)[pair].tolist()
            for errors in (now.rmse, now.guarded_rmse, now.standard_error)
        )
        # Its measure can vanish by chance, and the terms of higher order do not.
        least = _LEAST_BUMP * estimator.items[place].fraction ** 2 * abs(value)
        return cls(
            value,
            rmse[0],
            guarded[0],
            max(abs(bump), least),
            abs(bump) - 2 * noise[1],
            max(abs(bump) + 2 * guarded[1], least),
            bump,
            noise[1],
        )


class _KnownError(NamedTuple):
    """Of a bump whose outer points are no longer sampled."""

    taken_off: float
    left: float


class GreekSimulation(Simulation[Sensitivity]):
    """Where a bump proves too wide, it stops on that Greek and asks for a retry."""

    def __init__(self, estimator: Estimator[Sensitivity], settings: Settings) -> None:
        super().__init__(estimator, settings)
        self.is_ambitious = settings.costly_greek_floor > GREEK_FLOOR
        self._retries: list[Attempt] = []
        self._too_wide: set[Attempt] = set()
        self._known_errors: dict[Attempt, _KnownError] = {}

    def take_retries(self) -> list[Attempt]:
        retries, self._retries = self._retries, []
        return retries

    def plan(self) -> None:
        """Once a bump's error is known well enough, its outer points are dropped."""
        now, known = self.driver.assess(), []
        for place, item in enumerate(self.estimator.items):
            difference = self._difference(self.estimator, place, now)
            goal = self._goal(item, max(abs(difference.value) - 2 * difference.guarded, 0))
            if item.attempt not in self._known_errors and (error := self._known(difference, goal)):
                self._known_errors[item.attempt] = error
                known.append(2 * place + 1)
        if known:
            self.estimator = self.estimator.muted(known)
            self.driver.hierarchy = self.estimator.hierarchy
        super().plan()

    def _known(self, now: _Difference, goal: float) -> _KnownError | None:
        left = math.hypot(now.bump_noise, _HIGHER_ORDER * now.bump)
        if self.driver.spent > _LONG_RUN and left < _MEASURED * goal:
            return _KnownError(now.signed_bump, left)
        if now.most_bump < _KNOWN * goal:
            return _KnownError(0.0, min(now.bump + 2 * now.bump_noise, now.most_bump))
        return None

    def _difference(
        self, estimator: Estimator[Sensitivity], place: int, now: Assessment
    ) -> _Difference:
        difference = _Difference.of(estimator, place, now)
        known = self._known_errors.get(estimator.items[place].attempt)
        if known is None:
            return difference
        value = difference.value - known.taken_off
        return difference._replace(value=value, bump=known.left, proven_bump=0.0)

    def _goal(self, item: Sensitivity, value: float) -> float:
        floor = GREEK_FLOOR if self.is_ambitious else self.settings.costly_greek_floor
        return self.settings.greek_tolerance * max(abs(value), floor * item.typical)

    def targets(self, now: Assessment) -> Floats:
        targets = np.full(len(self.estimator.units), math.inf)
        for place, item in enumerate(self.estimator.items):
            targets[2 * place] = self._target(item, self._difference(self.estimator, place, now))
        return self.estimator.targets(targets)

    def _target(self, item: Sensitivity, now: _Difference) -> float:
        attempt, goal = item.attempt, self._goal(item, now.value)
        generous = self._goal(item, abs(now.value) + 2 * now.guarded)
        missed = math.hypot(now.guarded, now.bump) > goal
        if missed and now.proven_bump > _WIDE * generous and attempt not in self._too_wide:
            self._too_wide.add(attempt)
            if attempt.number + 1 < _ATTEMPTS:
                factor = min(max(math.sqrt(_AIM * generous / now.bump), 0.15), 0.7)
                retry = attempt._replace(
                    number=attempt.number + 1, narrowing=attempt.narrowing * factor
                )
                self._retries.append(retry)
        if attempt in self._too_wide:
            return math.inf if attempt.number + 1 < _ATTEMPTS else max(goal, now.bump)
        target, hoped = (
            math.sqrt(max(goal**2 - bump**2, (_LEAST_ROOM * goal) ** 2))
            for bump in (now.bump, max(now.proven_bump, _AIM * goal))
        )
        if attempt not in self._known_errors and self.driver.spent > _LONG_RUN:
            # Go only so far with the outer points as to measure the bump's error.
            enough = 0.7 * _MEASURED * goal / (now.bump_noise + 1e-300)
            target = max(target, now.guarded * min(enough, 0.75))
        # A bump's measured error may be mostly noise, which the next round will remove.
        return max(target, min(hoped, 0.75 * now.guarded))

    def sensitivities(self) -> Iterator[GreekEstimate]:
        for snapshot in self.snapshots():
            item, now = (
                snapshot.item,
                self._difference(snapshot.estimator, snapshot.place, snapshot.now),
            )
            rmse, goal = math.hypot(now.rmse, now.bump), self._goal(item, now.value)
            met = snapshot.finished and rmse <= goal and snapshot.estimator.resolved
            parts = snapshot.error_parts(2 * snapshot.place).widened(bias=now.bump)
            yield GreekEstimate(item, Greek(now.value, rmse, parts), goal, met)
