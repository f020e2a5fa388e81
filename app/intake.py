"""From a request's bytes to a valid schema. The HTTP routes and the command line share this."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from app.limits import MAX_BODY as MAX_BODY
from app.limits import MAX_QUOTES
from app.problems import Problem, printable
from app.schemas.base import MAX_ERRORS, Schema, number
from app.schemas.spelling import respelled
from engine.hosting import checkpoint

S = TypeVar("S", bound=Schema)

_MAX_DEPTH = 8
_MAX_KEYS = 64
_SHORT_KEY = 40  # characters: a longer one is not worth remembering
_LONG_NAME = 80  # characters: more than any asset's may have
_MAX_ENTRIES = 50_000  # no list may have more
_LEAST_SECONDS = 0.4  # to check a request, so that a fault is named however short its limit
_NAMES = ("market", "assets")  # whose keys are the caller's own, and keep their case
# pydantic adds a union's member after these, where None is any index or name.
_UNIONS: tuple[tuple[str | None, ...], ...] = (
    ("model",),
    ("payoff",),
    ("payoffs", None),
    ("model", "multi_asset", "assets", None),
    ("positions", None, "payoff"),
    (*_NAMES, None),
)


class _Pairs(tuple[tuple[str, Any], ...]):
    """A JSON object, before its keys have been checked for repeats."""


def too_large(most_bytes: int) -> Problem:
    return Problem(
        413, f"The request is larger than {most_bytes:,} bytes ({most_bytes >> 20} MiB)."
    )


def read(body: bytes, most_bytes: int = MAX_BODY) -> object:
    """The JSON value, with its keys folded. Like `validate`, it raises `Problem`."""
    if len(body) > most_bytes:
        raise too_large(most_bytes)
    if len(body) > MAX_BODY and _is_crowded(body):
        message = f"must have at most {MAX_QUOTES:,} entries, and the request has far more"
        lowered = body.lower()
        if b'"quotes"' not in lowered and b'"positions"' in lowered:
            raise Problem.invalid(
                [("market", "has too many numbers; split the book by its assets")]
            )
        raise Problem.invalid([("quotes", message)])
    return _fold(_load(_decode(body)), ())


def _is_crowded(body: bytes) -> bool:
    """Told without parsing, which cannot be stopped and takes memory for every value."""
    containers = body.count(b"{") + body.count(b"[")
    return containers > 2 * MAX_QUOTES or body.count(b",") > 12 * MAX_QUOTES


def seconds_to_check(document: object, default: float) -> float:
    """The time limit of a request that has yet to be validated, as checking it counts too."""
    seconds = default
    for key, value in document.items() if isinstance(document, dict) else ():
        if respelled(key, ["time_limit"]):
            with suppress(ValueError):  # `validate` reports it
                seconds = asked if (asked := number(value)) > 0 else default
    return max(seconds, _LEAST_SECONDS)


def validate(document: object, schema: type[S]) -> S:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        details = error.errors(include_url=False, include_input=False)
        faults = (fault for detail in details for fault in _explain(detail))
        raise Problem.invalid(islice(faults, MAX_ERRORS)) from None


def _decode(body: bytes) -> str:
    encoding = json.detect_encoding(body)
    try:
        return body.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        read = body[: error.start].decode(encoding, "replace")
        raise _broken(
            read, len(read), "the text is not UTF-8 or UTF-16; save it as UTF-8"
        ) from None


def _load(text: str) -> object:
    try:
        return json.loads(text, object_pairs_hook=_pairs, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise _broken(text, error.pos, error.msg + _hint(text, error.pos)) from None
    except RecursionError:
        raise Problem(
            400, f"The JSON is nested too deeply; the limit is {_MAX_DEPTH} levels."
        ) from None


def _pairs(pairs: list[tuple[str, Any]]) -> _Pairs:
    """In Python, so that the parser lets other threads run, such as the event loop's."""
    return _Pairs(pairs)


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 20 else float(digits)


def _broken(text: str, position: int, reason: str) -> Problem:
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    detail = f"The JSON breaks at line {line}, column {column}: {reason}."
    return Problem(400, detail, line=line, column=column)


def _hint(text: str, position: int) -> str:
    before, after = text[max(0, position - 80) : position], text[position : position + 1]
    if re.search(r"\d,$", before) and after.isdigit():
        key = re.search(r'"(\w+)"\s*:\s*-?\d+,$', before)
        return f" (a decimal comma{f' in {key[1]}' if key else ''}? write 0.04, not 0,04)"
    if after and after in "“”‘’'":
        return " (use straight double quotes)"
    if not text.strip():
        return " (the request is empty)"
    if after == "/" and re.search(r"\d *$", before) and re.match(r"/ *\d", text[position:]):
        key = re.search(r'"(\w+)"\s*:\s*[\d.]+ *$', before)
        return f" (a fraction{f' in {key[1]}' if key else ''}? write a decimal: 0.25, not 1/4)"
    if after in ("/", "#", "`"):
        return " (JSON has no comments or code fences; remove it)"
    if after in ("}", "]") and before.rstrip().endswith(","):
        return " (remove the comma before it)"
    return ""


def _fold(value: object, path: tuple[str | int, ...]) -> object:
    """Fold the letter case of keys, and refuse repeated keys."""
    if not isinstance(value, (_Pairs, list)):
        return value
    checkpoint()
    if len(path) >= _MAX_DEPTH:
        raise Problem.invalid([(_dotted(path), "is nested too deeply")])
    if isinstance(value, list):
        if len(value) > _MAX_ENTRIES:
            raise Problem.invalid(
                [(_dotted(path), f"has far too many entries, over {_MAX_ENTRIES:,}; see /docs")]
            )
        return [_fold(item, (*path, index)) for index, item in enumerate(value)]
    if len(value) > _MAX_KEYS:
        raise Problem.invalid([(_dotted(path), f"has more than {_MAX_KEYS} keys")])
    folded: dict[str, object] = {}
    for spelling, item in value:
        key = _key(spelling) if len(spelling) < _SHORT_KEY else _key.__wrapped__(spelling)
        if path == _NAMES:
            key = spelling[:_LONG_NAME].encode(errors="replace").decode()
        if key in folded:
            raise Problem.invalid([(_dotted((*path, key)), "is repeated; give it once")])
        if isinstance(item, str):
            item = item.encode(errors="replace").decode()  # pydantic cannot take a lone surrogate
        folded[key] = _fold(item, (*path, key)) if isinstance(item, (_Pairs, list)) else item
    return folded


@lru_cache(maxsize=256)
def _key(spelling: str) -> str:
    return printable(spelling.strip().lower())


def _explain(error: ErrorDetails) -> Iterator[tuple[str, str]]:
    place, context = error["loc"], error.get("ctx", {})
    path = tuple(
        part
        for index, part in enumerate(place)
        if not _is_union(place[:index]) and not str(part).startswith("<")  # a field's form
    )
    match error["type"]:
        case "unknown_keys":
            yield from ((_dotted((*path, key)), mend) for key, mend in context["mends"].items())
        case "missing":
            yield _dotted(path), "is required"
        case "model_type" | "model_attributes_type":
            yield _dotted(path), "must be a JSON object"
        case "greater_than_equal" if 0 < context["ge"] < 1:
            yield _dotted(path), f"must be greater than 0, and at least {context['ge']:g}"
        case "too_long":
            yield _dotted(path), f"must have at most {context['max_length']:,} entries"
        case "value_error":
            yield _dotted(path), str(context["error"])
        case _:
            yield _dotted(path), error["msg"].replace("Input should", "must")


def _is_union(path: tuple[str | int, ...]) -> bool:
    return any(
        len(union) == len(path) and all(a in (None, b) for a, b in zip(union, path, strict=True))
        for union in _UNIONS
    )


def _dotted(path: tuple[str | int, ...]) -> str:
    return ".".join(map(str, path)) or "body"
