"""A fit of Heston's model with a leverage: Heston, a local volatility, and what joins the two."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.analytic.fokker_planck import Variance
from engine.calibration.bands import Bands, quoted_volatilities
from engine.calibration.chain import Chain
from engine.calibration.domain import Domain
from engine.calibration.leverage import fit_leverage, leveraged_deviations
from engine.core.arrays import Floats
from engine.core.errors import OutOfTime
from engine.core.results import Notice
from engine.jobs.base import Submission
from engine.jobs.fit import Fitted
from engine.jobs.heston_fit import HestonFit
from engine.jobs.local_fit import LocalFit
from engine.market.surface import Surface
from engine.models.heston import Heston

_DOUBTS = ("unsettled", "undetermined", "on_bound")
_MOST_GAP = 0.005  # relative, of the median volatility from the local volatility's


@dataclass(frozen=True)
class _Leverage:
    """A task."""

    local: Surface
    variance: Variance

    @property
    def work(self) -> float:
        return 1e9 + 3e7 * len(self.local.times)

    def __call__(self) -> Surface:
        return fit_leverage(self.local, self.variance)


@dataclass(frozen=True)
class _Valuation:
    """A task: the deviations, and their errors."""

    variance: Variance
    leverage: Surface
    bands: Bands

    @property
    def work(self) -> float:
        return 2e7 * len(self.leverage.times) + 1e4 * len(self.bands.k)

    def __call__(self) -> tuple[Floats, Floats]:
        return leveraged_deviations(self.variance, self.leverage, self.bands)


class LeverageFit:
    """A `Fit`. `market` lends its spot, rates and dividends."""

    def __init__(self, chain: Chain, market: Heston, domain: Domain, mixing: float) -> None:
        self._chain, self._mixing = chain, mixing
        self._heston, self._local = HestonFit(chain, market, domain), LocalFit(chain, market)
        self._model: Heston | None = None
        self._valued: list[tuple[Floats, Floats]] = []

    def script(self) -> Iterator[Submission]:
        yield from self._heston.script()
        yield from self._local.script()
        model, local, found = self._heston.result().model, self._local.surface, list[Surface]()
        assert isinstance(model, Heston)
        assert local is not None
        sigma = self._mixing * model.sigma
        variance = Variance(model.v0, model.kappa, model.theta, sigma, model.rho)
        yield Submission(_Leverage(local, variance), found.append)
        self._model = replace(model, sigma=sigma, leverage=found[0])
        yield Submission(_Valuation(variance, found[0], self._local.bands), self._valued.append)

    def fraction_done(self) -> float:
        parts = self._heston.fraction_done() + self._local.fraction_done()
        return 0.2 * parts + 0.4 * (self._model is not None)

    def result(self) -> Fitted:
        # Heston's model alone, or the local volatility, is not the model that was asked for.
        if self._model is None or not self._valued:
            raise OutOfTime
        chain, (deviations, errors) = self._chain, self._valued[0]
        volatilities, heston = (
            quoted_volatilities(chain, chain.kept, deviations),
            self._heston.result(),
        )
        # The leverage makes up for Heston's fit, so only doubts about its parameters remain.
        doubts = (each for each in (*heston.failures, *heston.warnings) if each.code in _DOUBTS)
        return Fitted(
            model=self._model,
            volatilities=volatilities,
            failures=tuple(self._failures(deviations)),
            warnings=(*self._local.warnings(deviations, errors, volatilities), *doubts),
        )

    def _failures(self, deviations: Floats) -> Iterator[Notice]:
        bands = self._local.bands
        gaps = np.abs(deviations - self._local.deviations) / bands.middles
        if not (gap := float(np.median(gaps[bands.weights > 0]))) < _MOST_GAP:
            message = (
                f"The leverage misses the local volatility's smiles by {gap:.1%} of a typical "
                "quote's volatility. Lower `mixing`, or hold sigma or rho nearer 0 in `fixed`."
            )
            yield Notice("inaccurate", message)
