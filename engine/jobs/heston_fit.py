"""A fit of Heston's model to quotes: descents from several starts, until the best is confirmed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.calibration import notices
from engine.calibration.chain import Chain
from engine.calibration.cumulant import Parameters
from engine.calibration.descent import EXACT, Descent, Minimum, starts
from engine.calibration.domain import Domain
from engine.calibration.surface import Smiles, Surface
from engine.calibration.targets import Targets
from engine.core.errors import InvalidInput, OutOfTime
from engine.core.results import Notice
from engine.jobs.base import Submission
from engine.jobs.fit import Fitted
from engine.models.heston import Heston

_SEARCHED = 300  # quotes. With more, the search uses a sample, and its best is refined on all.
_AGREEING = 1e-4  # relative, of two minima's RMSEs
_TRUSTED = 1e-5  # relative, of a fitted volatility


@dataclass(frozen=True)
class _Valuation:
    """A task."""

    surface: Surface
    parameters: Parameters

    @property
    def work(self) -> float:
        return 1e4 * len(self.surface.k)

    def __call__(self) -> Smiles:
        return self.surface.smiles(self.parameters)


class HestonFit:
    """A `Fit`. `market` lends its spot, rates and dividends."""

    def __init__(self, chain: Chain, market: Heston, domain: Domain) -> None:
        self._chain, self._market, self._domain = chain, market, domain
        self._kept, self._targets = chain.kept, Targets.of(chain)
        self._weighed = self._targets.weights.nonzero()[0]
        self._fitted = self._targets.take(self._weighed)
        self._best: Minimum | None = None
        self._valued: tuple[Minimum, Smiles] | None = None  # at every quote that is kept
        self._descents, self._finished = 0, False

    def script(self) -> Iterator[Submission]:
        sample, found = _sample(self._fitted), list[Minimum]()
        for start in starts(sample):
            yield Submission(Descent(sample, self._domain, start, self._best), found.append)
            self._descents += 1
            best = min(found, key=lambda minimum: minimum.rmse)
            if best is not self._best:
                self._best = best
                yield from self._value(best)
            if _is_confirmed(best, found, self._domain):
                break
        for _ in range(2):
            if sample is self._fitted and best.settled:
                break
            sample = self._fitted
            yield Submission(Descent(sample, self._domain, best.parameters), found.append)
            yield from self._value(best := found[-1])
        self._finished = True

    def _value(self, best: Minimum) -> Iterator[Submission]:
        def keep(smiles: Smiles) -> None:
            self._valued = best, smiles

        if len(best.smiles.volatilities) == len(self._kept):
            keep(best.smiles)
        else:
            yield Submission(_Valuation(self._targets.surface, best.parameters), keep)

    def fraction_done(self) -> float:
        return 1 - 0.5**self._descents

    def result(self) -> Fitted:
        if self._valued is None:
            raise OutOfTime
        (best, smiles), (_, wanted, weights) = self._valued, self._fitted
        weighed = Smiles(*(column[self._weighed] for column in smiles))
        errors = weighed.volatilities - wanted
        if not np.isfinite(errors).all():
            raise InvalidInput(
                "quotes",
                "has options that no model within reach can value; check the strikes and `fixed`",
            )
        best = best._replace(
            rmse=float(np.average(errors**2, weights=weights)) ** 0.5, smiles=weighed
        )
        return Fitted(
            model=replace(self._market, **best.parameters._asdict()),
            volatilities=smiles.volatilities,
            failures=tuple(self._failures(best)),
            warnings=(
                *notices.unit_in_doubt(self._chain, best, self._domain),
                *notices.about_fit(best, self._fitted, self._domain),
            ),
        )

    def _failures(self, best: Minimum) -> Iterator[Notice]:
        if not self._finished:
            message = "Time ran out before the search had ended, so a better fit may exist."
            yield Notice("time_limit", f"{message} Raise time_limit.")
        elif not best.settled:
            message = "The fit was still improving slowly when it stopped."
            yield Notice("unsettled", f"{message} Hold a parameter, such as kappa, in `fixed`.")
        if not (best.smiles.errors < _TRUSTED).all():
            index = self._kept[self._weighed[best.smiles.errors.argmax()]]
            message = f"quotes.{index} is too far out to be valued accurately. Remove it."
            yield Notice("inaccurate", message)


def _sample(targets: Targets) -> Targets:
    if (count := len(targets.weights)) <= _SEARCHED:
        return targets
    # By weight, at multiples of the golden ratio, which fall in step with no grid of quotes.
    order = np.lexsort((targets.surface.k, targets.surface.years))
    fractions = np.cumsum(targets.weights[order]) / targets.weights.sum()
    points = np.arange(_SEARCHED) * (5**0.5 - 1) / 2 % 1
    drawn, times = np.unique(
        np.searchsorted(fractions, points).clip(max=count - 1), return_counts=True
    )
    return targets.take(order[drawn])._replace(weights=times.astype(float))


def _is_confirmed(best: Minimum, found: Sequence[Minimum], domain: Domain) -> bool:
    """Two starts must reach it. On a bound it takes four, and if any disagree, all are tried."""
    if best.rmse < EXACT or not domain.free:
        return True
    agreed = all(each.rmse < best.rmse * (1 + _AGREEING) + 1e-7 for each in found)
    return agreed and len(found) >= (4 if domain.on_bounds(best.parameters) else 2)
