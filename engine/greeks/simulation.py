"""Drives Greeks to a relative tolerance that covers their bump's error too."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.driver.assessment import Assessment
from engine.greeks.preparation import Differenced, Wish
from engine.groups import Group
from engine.results import Greek
from engine.settings import Settings
from engine.simulation import Simulation

_ATTEMPTS = 4
_WIDE = 0.5  # of the target: a bump whose error is proven to be larger is given up
_AIM = 0.3  # of the target: the error that the next bump is sized for
_LEAST_ROOM = 0.25  # of the target: sampling this far either meets it or proves the bump too wide


class Reading(NamedTuple):
    """A Greek as it stands."""

    item: Differenced
    greek: Greek
    target: float
    met: bool


class GreekSimulation(Simulation[Differenced]):
    """Where a bump proves too wide, it stops on that Greek and asks for a retry."""

    def __init__(self, group: Group[Differenced], settings: Settings) -> None:
        super().__init__(group, settings)
        self._retries: list[Wish] = []
        self._too_wide: set[Wish] = set()

    def take_retries(self) -> list[Wish]:
        retries, self._retries = self._retries, []
        return retries

    def _goal(self, item: Differenced, value: float) -> float:
        return self.settings.greek_tolerance * max(abs(value), item.floor)

    def _pairs(self, now: Assessment) -> tuple[Floats, Floats]:
        """Values and their errors: a row for each Greek, of its difference and its bump's error."""
        group = self.group
        values, errors = group.offsets + group.units * now.value, group.units * now.guarded_rmse
        return values.reshape(-1, 2), errors.reshape(-1, 2)

    def targets(self, now: Assessment) -> Floats:
        values, errors = self._pairs(now)
        noise = (self.group.units * now.standard_error)[1::2]
        targets = np.full(values.shape, math.inf)
        for row, item in enumerate(self.group.items):
            wish, (value, bump), error = item.wish, np.abs(values[row]), errors[row, 0]
            goal, generous = self._goal(item, value), self._goal(item, value + 2 * error)
            missed = math.hypot(error, bump) > goal
            if missed and bump - 2 * noise[row] > _WIDE * generous and wish not in self._too_wide:
                self._too_wide.add(wish)
                if wish.attempt + 1 < _ATTEMPTS:
                    factor = min(max(math.sqrt(_AIM * generous / bump), 0.15), 0.7)
                    self._retries.append(
                        wish._replace(attempt=wish.attempt + 1, narrowing=wish.narrowing * factor)
                    )
            if wish not in self._too_wide:
                targets[row, 0] = math.sqrt(max(goal**2 - bump**2, (_LEAST_ROOM * goal) ** 2))
            elif wish.attempt + 1 == _ATTEMPTS:
                targets[row, 0] = max(goal, bump)
        return self.group.targets(targets.ravel())

    def readings(self) -> Iterator[Reading]:
        now = self.assess()
        values, errors = self._pairs(now)
        reported = (self.group.units * now.rmse)[::2]
        for row, item in enumerate(self.group.items):
            value, bump = values[row].tolist()
            goal = self._goal(item, value)
            met = math.hypot(errors[row, 0], bump) <= goal * (1 + 1e-9)
            yield Reading(item, Greek(value, math.hypot(reported[row], bump)), goal, met)
