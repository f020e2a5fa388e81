"""Options on the highest or lowest price."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from engine.core.errors import check_number, check_positive
from engine.core.plausibility import struck_anew
from engine.core.results import Notice
from engine.models.base import Model
from engine.models.equity import one_stock
from engine.payoffs.monitored import MonitoredPayoff


@dataclass(frozen=True, kw_only=True)
class Lookback(MonitoredPayoff):
    """With a `strike`, a call on the highest price or a put on the lowest.

    Without one, a call is struck at the lowest price and a put at the highest. The running extreme
    starts at today's spot, or at `past_extreme` if that is further out.
    """

    strike: float | None = None
    past_extreme: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strike is not None:
            check_number("strike", self.strike, 0)
        if self.past_extreme is not None:
            check_positive("past_extreme", self.past_extreme)

    def check(self, model: Model) -> None:
        one_stock(model)

    @property
    def stated_prices(self) -> dict[str, float | None]:
        return {"strike": self.strike, "past_extreme": self.past_extreme}

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        yield from super().input_warnings(model)
        if self.dates_have_passed and self.past_extreme is None:
            advice = f"Give the {'highest' if self.side > 0 else 'lowest'} price so far"
            taken_as = "its extreme starts from today's spot"
            yield struck_anew("dates have passed", "past_extreme", taken_as, advice)

    @property
    def side(self) -> int:
        """1 if it is on the highest price."""
        return 1 if (self.option == "call") != (self.strike is None) else -1

    def furthest(self, *levels: float | None) -> float:
        """Of these and the past extreme. With none, a level that every price is beyond."""
        given = [level for level in (*levels, self.past_extreme) if level is not None]
        return max(given, default=0.0) if self.side > 0 else min(given, default=math.inf)
