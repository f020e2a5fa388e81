"""Numbers as a person reads them."""

import math
from typing import NamedTuple

from app.schemas.responses import Bound, Greek
from engine.hosting import DAY_COUNTS


def with_error(value: float, error: float) -> str:
    """To the error's second digit."""
    if error == 0:
        return f"{value:.12g}"
    places = 1 - math.floor(math.log10(error))
    if places > 10:
        return f"{value:.12g} ± {error:.1e}"
    return f"{value:z.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"


class DeskUnits(NamedTuple):
    """Vega for a point, theta for a day and rho for a basis point. Names may be as in `vega_0`."""

    day_count: str

    def _unit(self, name: str) -> tuple[str, float]:
        units = {
            "vega": (" per point", 100.0),
            "theta": (" per day", DAY_COUNTS[self.day_count]),
            "rho": (" per bp", 10_000.0),
        }
        return units.get(name.partition("_")[0], ("", 1.0))

    def heading(self, name: str) -> str:
        return name + self._unit(name)[0]

    def figure(self, name: str, greek: Greek | Bound | None) -> str:
        """For a cell under `heading`."""
        parts = self._unit(name)[1]
        return with_error(greek.value / parts, greek.rmse / parts) if greek else "-"

    def with_unit(self, name: str, greek: Greek | Bound) -> str:
        return self.figure(name, greek) + self._unit(name)[0]
