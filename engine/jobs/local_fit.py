"""A fit of a local volatility: its rows in order, and then its own values of the quotes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.calibration import local_notices
from engine.calibration.arbitrage import in_arbitrage
from engine.calibration.bands import Bands, quoted_volatilities
from engine.calibration.bootstrap import Bootstrap, FittedRow, surface_of
from engine.calibration.chain import Chain
from engine.calibration.sweep import Front, implied_deviations
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, OutOfTime
from engine.core.results import Notice
from engine.jobs.base import Submission
from engine.jobs.fit import Fitted
from engine.market.surface import MAX_ROWS, Surface
from engine.models.heston import Heston
from engine.models.local_volatility import LocalVolatility

_EXPIRIES_A_TASK = 6


@dataclass(frozen=True)
class _Valuation:
    """A task: the deviations, their errors, and which quotes are part of an arbitrage."""

    surface: Surface
    bands: Bands

    @property
    def work(self) -> float:
        return 2e6 * len(self.surface.times) + 1e4 * len(self.bands.k)

    def __call__(self) -> tuple[Floats, Floats, np.ndarray]:
        weighed, marked = self.bands.weights > 0, np.zeros(len(self.bands.k), bool)
        marked[weighed] = in_arbitrage(self.bands.take(weighed))
        return *implied_deviations(self.surface, self.bands), marked


class LocalFit:
    """A `Fit`. `market` lends its spot, rates and dividends."""

    def __init__(self, chain: Chain, market: Heston) -> None:
        self._chain, self._market = chain, market
        self.bands = Bands.of(chain, chain.kept)
        self._weighed = self.bands.take(self.bands.weights > 0)
        self._expiries = self._weighed.by_expiry()
        if len(self._expiries) > MAX_ROWS:
            raise InvalidInput(
                "quotes",
                f"has {len(self._expiries):,} maturities, and a grid has a row for each, up to "
                f"{MAX_ROWS}; give fewer",
            )
        self._rows: list[FittedRow] = []
        self._valued: list[tuple[Floats, Floats, np.ndarray]] = []
        self.surface: Surface | None = None

    def script(self) -> Iterator[Submission]:
        front, reached = Front.today(self._weighed), list[tuple[Front, list[FittedRow]]]()
        for first in range(0, len(self._expiries), _EXPIRIES_A_TASK):
            expiries = map(self._weighed.take, self._expiries[first : first + _EXPIRIES_A_TASK])
            before = self._rows[-1] if self._rows else None
            yield Submission(Bootstrap(front, before, list(expiries)), reached.append)
            front, rows = reached.pop()
            self._rows += rows
        self.surface = surface_of(self._rows)
        yield Submission(_Valuation(self.surface, self.bands), self._valued.append)

    @property
    def deviations(self) -> Floats:
        """The surface's own, at the quotes that are kept, once the script has ended."""
        return self._valued[0][0]

    def fraction_done(self) -> float:
        return len(self._rows) / (len(self._expiries) + 1)

    def result(self) -> Fitted:
        # A surface that stopped short of the later expiries would pass for a model, and misprice.
        if self.surface is None or not self._valued:
            raise OutOfTime
        chain, market, (deviations, errors, _) = self._chain, self._market, self._valued[0]
        model = LocalVolatility(
            s0=market.s0,
            r=market.r,
            q=market.q,
            dividends=market.dividends,
            dividend_model=market.dividend_model,
            surface=self.surface,
        )
        volatilities = quoted_volatilities(chain, chain.kept, deviations)
        return Fitted(
            model=model,
            volatilities=volatilities,
            failures=(),
            warnings=tuple(self.warnings(deviations, errors, volatilities)),
        )

    def warnings(
        self, deviations: Floats, errors: Floats, volatilities: Floats
    ) -> Iterator[Notice]:
        """About a model with these values of the quotes: this surface, or one made from it."""
        assert self.surface is not None
        chain, (_, _, marked) = self._chain, self._valued[0]
        yield from local_notices.unit_in_doubt(chain, self.surface)
        yield from local_notices.unmet(chain, self.bands, deviations, volatilities, marked)
        yield from local_notices.far_out(chain, errors / deviations)
