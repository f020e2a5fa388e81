"""From Python's, NumPy's and pandas' values to the JSON and the CSV that they stand for."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np
from pydantic import BaseModel

from app.problems import Problem
from mlmc_pricer.types.values import Frame

_DEEPEST = 16  # beyond any request, so that a list which holds itself is refused


def is_frame(value: object) -> TypeGuard[Frame]:
    return hasattr(value, "itertuples")


def plain(value: Any, *path: object) -> Any:
    """`path` names it in a fault."""
    if value is None or type(value) in (str, float, bool):
        return value
    if len(path) > _DEEPEST:
        raise _fault(path, "is nested too deeply")
    if isinstance(value, date | np.datetime64):
        return _day(value, path)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
        return _number(value)
    if isinstance(value, str):
        return str.__str__(value)  # of an enumeration, its value
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {str(key): plain(item, *path, key) for key, item in value.items()}
    if is_frame(value):
        raise _fault(path, 'cannot be a DataFrame; give its to_dict("records") or its to_numpy()')
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return plain(value[()], *path)
    if hasattr(value, "__array__") and np.ndim(value):
        return [plain(item, *path, index) for index, item in enumerate(value)]
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return [plain(item, *path, index) for index, item in enumerate(value)]
    kind = type(value)
    mend = "; give it to the functions of `engine`" * kind.__module__.startswith("engine.")
    raise _fault(path, f"must be a dict, list, number, date or text, not {kind.__name__}{mend}")


def _number(value: Any) -> float:
    if isinstance(value, Integral) and abs(int(value)) < 2**64:
        return int(value)
    try:
        return float(str(value) if isinstance(value, np.floating) else value)  # 0.2 in 32 bits
    except (OverflowError, ValueError):
        return math.nan  # which the schema refuses


def _day(value: date | np.datetime64, path: Sequence[object]) -> str:
    if value != value:
        raise _fault(path, "is a missing date (NaT)")
    moment = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    if not isinstance(moment, date):
        raise _fault(path, "is not a day of the calendar")
    if not isinstance(moment, datetime):
        return moment.isoformat()
    if moment.time() != time():
        raise _fault(path, f"has a time of day; give only the date, {moment.date()}")
    return moment.date().isoformat()


def _fault(path: Sequence[object], message: str) -> Problem:
    return Problem.invalid([(".".join(map(str, path)), message)])


def as_csv(frame: Frame, field: str) -> bytes:
    """The index is written too, unless it only counts the rows."""
    index, text = frame.index, io.StringIO()
    first = 0 if any(index.names) or index.dtype.kind not in "iu" else 1
    writer = csv.writer(text, lineterminator="\n")
    headings = [*index.names[first:], *frame.columns]
    writer.writerow(_heading(heading, field) for heading in headings)
    for label, *cells in frame.itertuples():
        row = [*(label if index.nlevels > 1 else [label])[first:], *cells]
        writer.writerow(_cell(cell, field, name) for name, cell in zip(headings, row, strict=True))
    return text.getvalue().encode(errors="replace")


def _heading(heading: object, field: str) -> str:
    levels = heading if isinstance(heading, tuple) else (heading,)
    return " ".join(_cell(level, field) for level in levels).strip()


def _cell(value: Any, *path: object) -> str:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, datetime) and value.time() != time():
        return value.isoformat(" ")  # a chain's time of trade, which its reader judges
    try:
        value = plain(value, *path)
    except Problem:
        value = str(value)  # in a column of the user's own, it does no harm
    if isinstance(value, list) and path[-1] == "asset":
        return "|".join(map(str, value))
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"))
    if isinstance(value, float):  # a column of counts with a gap has floats
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return " ".join(str(value).splitlines())  # so that a row is a line
