"""Field types that accept harmless variations and refuse ambiguous ones, naming the mend."""

import difflib
import math
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

MAX_YEARS = 100
MAX_MONEY = 1e15
MAX_ERRORS = 20

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}")
_AS_YEARS = "give a time as a year fraction from today, such as 0.5"


def fold_name(value: object) -> object:
    """`Clark–Cameron` and `clark_cameron` are the same name."""
    return re.sub(r"[\s\-‐-―−]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _number(value: object) -> float:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(value, str):
        text = value[:400].strip().replace("−", "-")
        if len(value) > 400 or not _NUMBER.fullmatch(text):
            raise ValueError(_why_not_a_number(text))
        value = float(text)
    if not isinstance(value, int | float):
        raise ValueError("must be a number")
    if not math.isfinite(value):
        raise ValueError("must be a finite number, not NaN or infinity")
    return float(value)


def _why_not_a_number(text: str) -> str:
    if _DATE.match(text):
        return f"looks like a date; {_AS_YEARS}"
    if "," in text:
        return "has a comma; use a decimal point and no thousands separator, as in 1234.5"
    if "%" in text:
        return "is a percentage; write it as a decimal, such as 0.05 for 5%"
    return "must be a finite number, such as 0.25"


def _count(value: object) -> int:
    if not (number := _number(value)).is_integer():
        raise ValueError("must be a whole number")
    return int(number)


def _rate(value: object) -> float:
    if abs(rate := _number(value)) > 1:
        raise ValueError(
            f"is beyond ±1, so probably a percentage; write {rate / 100:g} for {rate:g}%"
        )
    return rate


def _years(value: object) -> float:
    if (years := _number(value)) > MAX_YEARS:
        raise ValueError(f"must be at most {MAX_YEARS} years; {_AS_YEARS}, not as days or a date")
    return years


def _flag(value: object) -> bool:
    value = (
        {"true": True, "false": False}.get(str(fold_name(value)))
        if isinstance(value, str)
        else value
    )
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


# Bounds go before these in an annotation, or they are lost from the JSON schema.
Named = BeforeValidator(fold_name)
Numeric = BeforeValidator(_number)
Whole = BeforeValidator(_count)

Number = Annotated[float, Numeric]
Flag = Annotated[bool, BeforeValidator(_flag)]
Rate = Annotated[float, Field(ge=-1, le=1), BeforeValidator(_rate)]
Money = Annotated[float, Field(ge=-MAX_MONEY, le=MAX_MONEY), Numeric]
Price = Annotated[float, Field(ge=1 / MAX_MONEY, le=MAX_MONEY), Numeric]
Correlation = Annotated[float, Field(ge=-1, le=1), Numeric]
Time = Annotated[float, Field(ge=0, le=MAX_YEARS), BeforeValidator(_years)]
Maturity = Annotated[float, Field(ge=1e-8, le=MAX_YEARS), BeforeValidator(_years)]


class Schema(BaseModel):
    """An object in a request. Null means the default, and an unknown key is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if unknown := [key for key in data if key not in cls.model_fields][:MAX_ERRORS]:
            mends = {key: cls._mend(key) for key in unknown}
            raise PydanticCustomError("unknown_keys", "has unknown keys", {"mends": mends})
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def _mend(cls, key: str) -> str:
        if nearest := difflib.get_close_matches(key[:64], cls.model_fields, n=1, cutoff=0.55):
            return f"is not a known key; did you mean '{nearest[0]}'?"
        return f"is not a known key here; the keys are {', '.join(cls.model_fields)}"
