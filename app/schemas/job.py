"""What every request for work has."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from app.schemas.base import Named, Numeric, Schema
from app.schemas.days import Day
from engine.hosting import Job

DayCount = Annotated[Literal["act_365f", "act_360"], Named]


class JobRequest(Schema):
    home = "at the top of the request"
    valuation_date: Day | None = Field(
        None,
        description="Today, as an ISO date. With it, any time may be a date. The service never "
        "reads the clock.",
    )
    day_count: DayCount = Field(
        "act_365f", description="Turns dates into the year fractions of the model and the curves."
    )
    time_limit: Annotated[float, Field(gt=0), Numeric] | None = Field(
        None,
        description="Seconds from arrival, up to the server's maximum (300 unless set). If given, "
        "you get the best answer in that time. If absent, the server's default applies (10 unless "
        "set), and a hopeless epsilon is refused.",
    )

    @property
    def places(self) -> int:
        """How many of the server's admission places it takes."""
        return 1

    @property
    def closing_seconds(self) -> float:
        """The part of the time limit to keep for writing the answer."""
        return 0.0

    @abstractmethod
    def prepared(self, time_limit: float) -> tuple[Self, Job[Any]]:
        """The same request with every default filled in, and the job that it stands for."""
