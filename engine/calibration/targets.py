"""The implied volatilities that a fit of Heston's model aims at."""

from typing import NamedTuple

import numpy as np

from engine.calibration.chain import Chain
from engine.calibration.surface import Surface
from engine.core.arrays import Floats


class Targets(NamedTuple):
    surface: Surface
    volatilities: Floats
    weights: Floats

    @classmethod
    def of(cls, chain: Chain) -> "Targets":
        """For the quotes that it keeps."""
        surface = Surface(chain.quotes.years, chain.k, chain.quoted_k, chain.log_units)
        return cls(surface, chain.volatilities, chain.weights).take(chain.kept)

    def take(self, quotes: np.ndarray) -> "Targets":
        return Targets(self.surface.take(quotes), self.volatilities[quotes], self.weights[quotes])
