"""An underlying that is made of share prices."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, capped_exp

_COMBINE: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum, "basket": np.add}


@dataclass(frozen=True)
class Prices:
    """The `min`, the `max` or the `basket` sum of amount·exp(x), or the one such price."""

    kind: str
    amounts: tuple[float, ...]

    @property
    def is_single(self) -> bool:
        return len(self.amounts) == 1

    @property
    def is_basket(self) -> bool:
        return self.kind == "basket"

    def along(self, times: Floats) -> tuple[Floats, Floats]:
        """By time and asset, the scale and the cushion in price = scale·exp(x) + cushion."""
        scales = np.tile(self.amounts, (len(times), 1))
        return scales, np.zeros_like(scales)

    def at(self, time: float, x: Floats) -> Floats:
        scales, cushions = self.along(np.array([time]))
        prices = scales.T * capped_exp(x) + cushions.T
        return np.asarray(_COMBINE[self.kind].reduce(prices))
