"""Field types that accept harmless variations and refuse ambiguous ones, naming the mend."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetCoreSchemaHandler,
    Tag,
    model_validator,
)
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from app.schemas.spelling import key_meant, name_meant, nearest, respelled
from engine import InvalidInput
from engine.hosting import checkpoint

T = TypeVar("T")

MAX_MONEY = 1e15
MAX_ERRORS = 20
_MOST_VOLATILITY = 5

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
DATE_LIKE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}")


def chosen(value: object, choices: Sequence[str]) -> str:
    """`Up-and-Out` and `up_out` are the same choice."""
    if isinstance(value, str):
        if meant := value if value in choices else name_meant(value, choices):
            return meant
        if near := nearest(value, choices):
            raise ValueError(f"is not a known name; did you mean '{near}'?")
    raise ValueError(f"must be one of {', '.join(map(repr, choices))}")


class _Named:
    """Marks a `Literal` whose names may be spelled in other ways."""

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        choose = partial(chosen, choices=get_args(source))
        return core_schema.no_info_before_validator_function(choose, handler(source))


def number(value: object) -> float:
    if type(value) is float and math.isfinite(value):
        return value  # a chain has 100,000 of these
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
    if DATE_LIKE.match(text):
        return "looks like a date, and must be a number"
    if re.fullmatch(r"[\d.]+ */ *[\d.]+", text):
        return "is a fraction; write it as a decimal, such as 0.25 for 1/4"
    if "," in text:
        return "has a comma; use a decimal point and no thousands separator, as in 1234.5"
    if "%" in text:
        return (
            "is a percentage; write a rate or a note's level as a decimal, such as 0.05 for 5%, "
            "and a strike or a barrier as a price, in the unit of s0"
        )
    return "must be a finite number, such as 0.25"


def _count(value: object) -> int:
    if not (whole := number(value)).is_integer():
        raise ValueError("must be a whole number")
    return int(whole)


def _rate(value: object) -> float:
    if abs(rate := number(value)) > 1:
        raise ValueError(
            f"is beyond ±1, so probably a percentage; write {rate / 100:g} for {rate:g}%"
        )
    return rate


def _volatility(value: object) -> float:
    if (volatility := number(value)) > _MOST_VOLATILITY:
        raise ValueError(
            f"is above {_MOST_VOLATILITY}, so probably a percentage; "
            f"write {volatility / 100:g} for {volatility:g}%"
        )
    return volatility


def _flag(value: object) -> bool:
    value = (
        {"true": True, "false": False}.get(value.strip().lower())
        if isinstance(value, str)
        else value
    )
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


# Bounds go before these in an annotation, or they are lost from the JSON schema.
Named = _Named()
Numeric = BeforeValidator(number)
Whole = BeforeValidator(_count)

# A list stops at its first fault. Pydantic would otherwise build an error for every entry.
Many = Annotated[list[T], Field(fail_fast=True)]
# Without this, generated clients in Java and the like take an integer to have 32 bits.
Int64 = Annotated[int, Field(json_schema_extra={"format": "int64"})]
Number = Annotated[float, Numeric]
Flag = Annotated[bool, BeforeValidator(_flag)]
Rate = Annotated[float, Field(ge=-1, le=1), BeforeValidator(_rate)]
Volatility = Annotated[float, Field(ge=0, le=_MOST_VOLATILITY), BeforeValidator(_volatility)]
Money = Annotated[float, Field(ge=-MAX_MONEY, le=MAX_MONEY), Numeric]
Amount = Annotated[float, Field(ge=0, le=MAX_MONEY), Numeric]
Price = Annotated[float, Field(ge=1 / MAX_MONEY, le=MAX_MONEY), Numeric]
Correlation = Annotated[float, Field(ge=-1, le=1), Numeric]


def defaults_in_words(schema: dict[str, Any]) -> None:
    """Some client generators make a field required if it has a `default`, so it gets none."""
    for field in schema["properties"].values():
        if (default := field.pop("default", None)) not in (None, []):
            field["x-default"] = default
            field["description"] += f" Default: {json.dumps(default)}."


class Schema(BaseModel):
    """An object in a request. Null means the default, and an unknown key is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, json_schema_extra=defaults_in_words)
    home: ClassVar[str] = ""  # where in a request it stands, to direct a key that has strayed

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        checkpoint()
        fields, known, unknown = cls.__pydantic_fields__, {}, []  # `model_fields` is slow to get
        for spelling, value in data.items():
            key = spelling if spelling in fields else respelled(spelling, fields)
            if key is None:
                unknown.append(spelling)
            elif key in known:
                raise _faults({key: "is repeated; give it once"})
            else:
                known[key] = value
        if unknown:
            raise _faults(cls._mends(unknown[:MAX_ERRORS], known))
        return {key: value for key, value in known.items() if value is not None}

    @classmethod
    def _mends(cls, unknown: list[str], known: dict[str, Any]) -> dict[str, str]:
        return {key: cls._mend(key) for key in unknown}

    @classmethod
    def _mend(cls, key: str) -> str:
        meant = key_meant(key, cls.model_fields)
        if not meant and (found := place_of(key, besides=cls.home)):
            return f"is not a key here; put it {found[0]}, as '{found[1]}'"
        if meant := meant or nearest(key, cls.model_fields):
            is_root = meant == "v0" and key.startswith("vol")
            unit = " It is a variance: the volatility squared" if is_root else ""
            return f"is not a known key; did you mean '{meant}'?{unit}"
        return f"is not a known key here; the keys are {', '.join(cls.model_fields)}"


def place_of(key: str, besides: str) -> tuple[str, str] | None:
    """The other part of a request that has such a key, and its name there."""
    others = [each for each in _subclasses(Schema) if each.home not in ("", besides)]
    others.sort(key=lambda each: each.home, reverse=True)  # K is a strike sooner than a kappa
    for find in (respelled, key_meant):
        for schema in others:
            if meant := find(key, schema.model_fields):
                return schema.home, meant
    return None


def _subclasses(base: type[Schema]) -> Iterator[type[Schema]]:
    for each in base.__subclasses__():
        yield each
        yield from _subclasses(each)


def _faults(mends: dict[str, str]) -> PydanticCustomError:
    return PydanticCustomError("unknown_keys", "has unknown keys", {"mends": mends})


def form(name: str) -> Tag:
    """Names one of a field's forms. The brackets keep it out of an error's path."""
    return Tag(f"<{name}>")


def by_form(find: Callable[[Any], str]) -> Discriminator:
    return Discriminator(lambda value: f"<{find(value)}>")


def within(field: str, build: Callable[[], T]) -> T:
    try:
        return build()
    except InvalidInput as error:
        raise error.within(field) from None


def by_type(*schemas: type[Schema]) -> BeforeValidator:
    """For a union: reads its `type` as a named value."""
    names = [get_args(each.model_fields["type"].annotation)[0] for each in schemas]

    def named(data: object) -> object:
        if not isinstance(data, dict):
            return data
        try:
            return data | {"type": chosen(data.get("type"), names)}
        except ValueError as error:
            required = "is required, and " * (data.get("type") is None)
            raise _faults({"type": f"{required}{error}"}) from None

    return BeforeValidator(named)
