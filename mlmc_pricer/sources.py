"""A request put together from values, fits and files, by the command line's readers."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from app.problems import Problem
from app.schemas.calibration import CalibrationResponse
from app.sheets.quotes import Hints
from app.terminal import inputs
from app.terminal.inputs import OF_A_FIT, OF_A_SHEET, Fields, Source
from engine import InvalidInput
from mlmc_pricer.plain import as_csv, is_frame, plain
from mlmc_pricer.running import folded, invalid


def path_of(value: object) -> str | None:
    """Whole, so that `-` is not standard input."""
    if not isinstance(value, str | PathLike):
        return None
    path = Path(os.fsdecode(value).replace("\0", "\\0"))  # so that it is merely not found
    with suppress(RuntimeError):  # there is no such user
        path = path.expanduser()
    return str(path.absolute())


@contextmanager
def reading(field: str) -> Iterator[None]:
    """A fault of a file as a whole belongs to the keyword that named it."""
    try:
        yield
    except OSError as error:
        raise InvalidInput(field, f"cannot read {error.filename}: {error.strerror}") from None
    except Problem as problem:
        fault = invalid(problem, field)
        if fault.field.startswith("row "):
            raise InvalidInput(f"{field}, {fault.field}", fault.message) from None
        raise fault from None


def table(value: object, field: str) -> bytes | None:
    """The bytes of a file or a DataFrame."""
    if is_frame(value):
        return as_csv(value, field)
    with reading(field):
        return inputs.contents(path) if (path := path_of(value)) else None


def fit_of(value: object, field: str) -> Fields:
    """A `model`, with what its fit says of it if there was one."""
    if path := path_of(value):
        with reading(field):
            return inputs.fit_in(path, field)
    if isinstance(value, CalibrationResponse):
        return value.model_dump(mode="json", include=set(OF_A_FIT))
    if isinstance(value, Mapping) and "model" in value:
        return {name: plain(value.get(name), field, name) for name in OF_A_FIT}
    return {"model": plain(value, field)}


def for_pricing(model: Any, fields: Fields) -> Source:
    fits = {}
    if _is_multi_asset(model):
        for index, asset in enumerate(model["assets"]):
            fits[f"asset {index}"] = fit_of(asset, f"model.assets.{index}")
        model = {**model, "assets": [fit["model"] for fit in fits.values()]}
    fits[""] = fit_of(model, "model")
    return inputs.with_fits(Source(folded(plain(fields) | {"model": fits[""]["model"]})), fits)


def _is_multi_asset(model: object) -> bool:
    return isinstance(model, Mapping) and isinstance(model.get("assets"), list | tuple)


def for_fit(quotes: object, fields: Fields) -> Source:
    given = {name: value for name, value in folded(plain(fields)).items() if value is not None}
    if not (is_frame(quotes) or path_of(quotes)):
        return Source(folded(given | {"quotes": plain(quotes, "quotes")}))
    # Only these bear on how the file is read. A curve is no hint.
    flags = {name: given[name] for name in (*Hints.model_fields, "q") if name in given}
    if isinstance(flags.get("r"), dict):
        del flags["r"]
    with reading("quotes"):
        if is_frame(quotes):
            source = inputs.from_sheet(as_csv(quotes, "quotes"), flags)
        else:
            source = inputs.for_calibration(path_of(quotes) or "", flags)
    if not isinstance(request := source.document, dict):
        return source
    rest = {name: value for name, value in given.items() if name not in OF_A_SHEET}
    # The caller's time limit holds, and not the one that the command line gives a grid.
    request = inputs.overridden(request, {"time_limit": None} | rest)
    return replace(source, document=request, flagged=frozenset())
