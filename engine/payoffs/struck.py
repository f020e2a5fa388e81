"""What Europeans, Asians and digitals share: a strike, on an underlying."""

from collections.abc import Sequence
from dataclasses import dataclass

from engine.core.errors import InvalidInput, check_number
from engine.models.base import Model
from engine.payoffs.base import OptionPayoff


@dataclass(frozen=True, kw_only=True)
class StruckPayoff(OptionPayoff):
    """With several assets, `underlying` is `min`, `max` or `basket`.

    `basket_weights` are used as given, and default to 1/n.
    """

    strike: float | None = None
    underlying: str | None = None
    basket_weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_strike()
        self._freeze("basket_weights")

    def _check_strike(self) -> None:
        if self.strike is None and self.option in ("call", "put"):
            raise InvalidInput("strike", f"is required for a {self.option}")
        object.__setattr__(self, "strike", 0.0 if self.strike is None else self.strike)
        check_number("strike", self.strike)

    def check(self, model: Model) -> None:
        if (
            model.underlying(self.underlying, self.basket_weights).positive
            and (self.strike or 0) < 0
        ):
            raise InvalidInput("strike", "cannot be negative when the underlying is a price")

    @property
    def stated_prices(self) -> dict[str, float | None]:
        return {} if self.option == "cosine" else {"strike": self.strike}

    @property
    def is_linear(self) -> bool:
        return self.option == "forward"
