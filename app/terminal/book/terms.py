"""What all the rows of a book share: the model, the accuracy, the seed and the day."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple, Self

from app import intake, operations
from app.schemas.base import within
from app.schemas.contract import Contract
from app.schemas.requests import PriceRequest
from app.schemas.times import Clock
from engine.hosting import Model, Payoff, Pricing, Settings, checked_seed, checkpoint

_STAND_IN = {"type": "european", "option": "forward", "maturity": 1}


class Terms(NamedTuple):
    request: PriceRequest  # its payoff only holds the rows' place
    model: Model
    settings: Settings

    @classmethod
    def of(cls, document: dict[str, Any]) -> Self:
        """From a request with no payoff. Raises `Problem`."""
        request = intake.validate(document | {"payoff": _STAND_IN}, PriceRequest)
        clock = Clock(request.valuation_date, request.day_count)
        with operations.translated_errors():
            model = within("model", partial(request.model.build, clock))
            return cls(request, model, request.settings(checked_seed(request.seed)))

    def clock(self) -> Clock:
        """A new one each time, as it counts the dates of one request's schedules."""
        return Clock(self.request.valuation_date, self.request.day_count)

    def job(self, contracts: Iterable[Contract]) -> Pricing:
        """Raises `InvalidInput`, whose field begins with `payoff` if a contract is at fault."""
        payoffs = [within("payoff", partial(self._built, contract)) for contract in contracts]
        return Pricing(self.model, payoffs, self.settings, "payoff")

    def _built(self, contract: Contract) -> Payoff:
        checkpoint()
        clock = self.clock()
        return contract.listed(clock).build(clock)
