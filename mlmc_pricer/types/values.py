"""What stands in for JSON's lists, dates and files."""

from collections.abc import Iterable, Sequence
from datetime import date
from os import PathLike
from typing import Any, Literal, Protocol, Required, TypeAlias, TypedDict, TypeVar

import numpy as np

T = TypeVar("T")


class Array(Protocol):
    """NumPy's, or a pandas series or index."""

    def tolist(self) -> Any: ...


class Frame(Protocol):
    """A pandas DataFrame, whose columns are those of the file that it stands for."""

    @property
    def columns(self) -> Any: ...

    @property
    def index(self) -> Any: ...

    def itertuples(self) -> Iterable[Any]: ...


File: TypeAlias = str | PathLike[str]
Many: TypeAlias = Sequence[T] | Array
Day: TypeAlias = date | np.datetime64 | str
Time: TypeAlias = float | Day  # a number is in years from today


class Schedule(TypedDict, total=False):
    first: Required[Day]
    last: Day | None
    every: Required[str]
    calendar: str | Many[str] | None
    roll: Literal["following", "modified_following", "preceding"] | None
    day: Literal["month_end", "third_friday"] | None


Dates: TypeAlias = int | Many[Time] | Schedule | Literal["continuous"]
