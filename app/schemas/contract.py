"""What the payoffs' schemas share: their times, and the way to the engine's payoff."""

from collections.abc import Iterator
from itertools import chain
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr

from app.schemas.base import Many, Money, Named, Rate, Schema
from app.schemas.schedules import Schedule
from app.schemas.times import Clock, Maturity, Time
from engine import InvalidInput
from engine.hosting import MAX_ASSETS, AllPassed, Model, Notice, Payoff, Remaining, checkpoint

CallOrPut = Annotated[Literal["call", "put"], Named]
Terms = dict[str, Any]  # the engine's arguments


class Contract(Schema):
    home = "in 'payoff'"
    builds: ClassVar[type[Payoff]]
    dated: ClassVar[tuple[str, ...]] = ()  # the fields that hold lists of times

    type: str
    maturity: Maturity = Field(description="When it ends: in years from today, or a date.")
    payment: Time | None = Field(
        None, description="When what is due at maturity is paid. Then, if absent."
    )
    funding_spread: Rate = Field(
        0.0,
        description="What is paid at t is also discounted by exp(-funding_spread·t): 0.005 is 50 "
        "basis points.",
    )
    id: Annotated[str, Field(max_length=200, coerce_numbers_to_str=True)] | None = Field(
        None, description="Any text. The result repeats it."
    )

    # By field. They are lost from the echo, whose lists of dates leave nothing in doubt.
    _schedule_warnings: dict[str, list[Notice]] = PrivateAttr({})

    @property
    def title(self) -> str:
        return f"{self.type} {getattr(self, 'option', '')}".strip()

    def listed(self, clock: Clock) -> Self:
        """With each schedule's dates written out."""
        schedules = {
            name: s for name in self.dated if isinstance(s := getattr(self, name), Schedule)
        }
        if not schedules:
            return self
        maturity = clock.years("maturity", self.maturity)
        dates, warnings = {}, {}
        for name, schedule in schedules.items():
            dates[name], warnings[name] = clock.expanded(name, schedule, maturity)
        listed = self.model_copy(update=dates)
        listed._schedule_warnings = warnings
        return listed

    def build(self, clock: Clock) -> Payoff:
        """Call it on a `listed` contract."""
        checkpoint()
        terms = {name: value for name, value in self if name != "type"}
        terms["maturity"] = maturity = clock.years("maturity", self.maturity)
        if self.payment is not None:
            terms["payment"] = clock.years("payment", self.payment)
        for name in self.dated:
            if isinstance(terms[name], list):
                terms[name] = clock.each(name, terms[name], past=True)
                for index, time in enumerate(terms[name]):
                    if time > maturity * (1 + 1e-12):
                        message = f"must be at most {self.maturity}: it is after the maturity"
                        raise InvalidInput(f"{name}.{index}", message)
        self._settle_past(terms, clock)
        warnings = self._schedule_warnings | {"": list(self._past_warnings(clock))}
        try:
            return self.builds(**terms).with_notices(chain.from_iterable(warnings.values()))
        except InvalidInput as error:  # a note refuses observations that miss its maturity
            reasons = [error.message, *(each.message for each in warnings.get(error.field, ()))]
            raise InvalidInput(error.field, ". ".join(reasons)) from None

    def _past_warnings(self, clock: Clock) -> Iterator[Notice]:
        yield from ()

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        """Take out the dates that have passed, which are negative times."""
        for name in self.dated:
            if isinstance(times := terms[name], list) and min(times, default=0) < 0:
                terms[name] = Remaining(time for time in times if time >= 0) or AllPassed()

    @property
    def dates(self) -> int:
        """How many fixing or monitoring times it has, once `listed`."""
        given = (getattr(self, name) for name in self.dated)
        return sum(len(d) if isinstance(d, list) else d if isinstance(d, int) else 0 for d in given)

    def filled(self, model: Model) -> Self:
        """With what the engine takes for the fields that are absent. The payoff must be valid."""
        return self


class OnUnderlying(Contract):
    underlying: Annotated[Literal["min", "max", "basket"], Named] | None = Field(
        None,
        description="With several assets only, and then required: the lowest price, the highest, "
        "or a weighted sum. An Asian takes it at each time, and then averages.",
    )
    basket_weights: Many[Money] | None = Field(
        None,
        max_length=MAX_ASSETS,
        description="Units held of each asset in a `basket`, used as given. They may be negative, "
        "and are 1/n if absent.",
    )

    def filled(self, model: Model) -> Self:
        weights = model.underlying(self.underlying, self.basket_weights).basket_weights
        return self.model_copy(update={"basket_weights": weights and list(weights)})
