"""A request put together from files and flags, and its faults traced back to them."""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app import intake
from app.limits import MAX_CHAIN_BODY
from app.problems import Problem, printable
from app.schemas.calibration import CalibrationResponse
from app.schemas.requests import MOST_RELATIVE
from app.schemas.responses import Body
from app.schemas.spelling import name_meant, respelled
from app.sheets.dates import in_years, tenor
from app.sheets.numbers import readings
from app.sheets.text import MAX_BYTES, decode
from app.sheets.workbook import is_workbook
from engine.hosting import DAY_COUNTS

if TYPE_CHECKING:
    from app.sheets.quotes import QuoteSheet

Fields = dict[str, Any]

CLOCK = ("valuation_date", "day_count")
OF_A_FIT = ("model", "converged", *CLOCK)
OF_A_SHEET = ("expiry", "option", "moneyness", "sheet")  # flags that are no fields of a request
LARGEST_FIT = 2**26  # bytes
_SECONDS_TO_FIT = {"local_volatility": 30, "local_stochastic": 120}  # unless a limit is given
_SHEETS = (".csv", ".tsv", ".xlsx", ".xls")
_FLAGS = {"solve_for": "for", "relative_epsilon": "epsilon"}
_RELATIVE = re.compile(r"(.*?) ?(%|bps?)", re.I)
_JSON_START = re.compile(r"\s*(\{|\[\s*[{\]])")


@dataclass(frozen=True)
class Source:
    document: object
    flagged: frozenset[str] = frozenset()  # the fields that a flag gave, or should have
    notes: list[str] = field(default_factory=list)
    sheet: "QuoteSheet | None" = None
    scenario_rows: Sequence[int] = ()  # if they came from a sheet

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Names a fault by the flag or the row that it came from."""
        try:
            with self.sheet.locating() if self.sheet else nullcontext():
                yield
        except Problem as problem:
            if not (errors := problem.details.errors):
                raise
            raise Problem.invalid((self._flag(e.field), e.message) for e in errors) from None

    def _flag(self, path: str) -> str:
        name, _, rest = path.partition(".")
        if name == "scenarios" and rest and self.scenario_rows:
            index, _, part = rest.partition(".")
            rest = f"row {self.scenario_rows[int(index)]}" + f" ({part})" * bool(part)
        flag = _FLAGS.get(name, name.replace("_", "-"))
        return f"--{flag} {rest}".strip() if name in self.flagged else path

    def located(self, response: Body) -> Body:
        if not (self.sheet and isinstance(response, CalibrationResponse)):
            return response
        warnings = [
            warning.model_copy(update={"message": self.sheet.located(warning.message)})
            for warning in response.warnings
        ]
        return response.model_copy(update={"warnings": warnings})


def is_book(file: str, data: bytes, *, hinted: bool) -> bool:
    """With no hint from its name or the flags, a file that is not JSON is broken JSON."""
    suffix = Path(file).suffix.lower()
    if suffix == ".json" or not (hinted or suffix in _SHEETS):
        return False
    return is_workbook(data) or not _JSON_START.match(decode(data))


def for_book(file: str, model_file: str | None, flags: Fields) -> Source:
    """What the rows share: a request with no payoffs."""
    if model_file is None:
        message = "is required with a book: a model, or what calibrate printed"
        raise Problem.invalid([("--model", message)])
    return for_pricing(file, b"{}", model_file, flags)


def for_pricing(
    file: str, data: bytes, model_file: str | None, flags: Fields, most_bytes: int = intake.MAX_BODY
) -> Source:
    if file == model_file == "-":
        raise Problem.invalid([("--model", "cannot share standard input with the request")])
    document = intake.read(data, most_bytes)
    if model_file is None:
        return with_flags(document, flags)
    fit = fit_in(model_file)
    if not isinstance(document, dict):
        document = {"payoffs": document}
    elif "type" in document:
        document = {"payoff": document}
    return with_fits(with_flags(overridden(document, {"model": fit["model"]}), flags), {"": fit})


def with_flags(document: object, flags: Fields) -> Source:
    """`--epsilon` replaces either kind of epsilon."""
    fields, flagged = dict(flags), set(flags)
    if "greeks" in flags:
        fields["greeks"] = flags["greeks"].replace(",", " ").split()
    if "epsilon" in flags:
        fields |= _accuracy(flags["epsilon"])
        flagged.add("relative_epsilon")
    return Source(overridden(document, fields), frozenset(flagged))


def _accuracy(text: str) -> Fields:
    if not (parts := _RELATIVE.fullmatch(text.strip())):
        return {"epsilon": text, "relative_epsilon": None}
    values = readings(parts[1])
    count = Decimal(repr(values.get(".", values.get(",", 0.0))))
    if not 0 < (fraction := float(count.scaleb(-2 if parts[2] == "%" else -4))) <= MOST_RELATIVE:
        message = f"must be above 0 and at most {MOST_RELATIVE:.0%}, as in 0.01% or 1bp"
        raise Problem.invalid([("--epsilon", message)])
    return {"epsilon": None, "relative_epsilon": fraction}


def with_fits(source: Source, fits: dict[str, Fields]) -> Source:
    """The day and day count of the fits, which are by asset, are the defaults."""
    request, notes = source.document, []
    assert isinstance(request, dict)
    for name in CLOCK:
        if value_of(request, name) is None:
            fitted = {str(fit[name]) for fit in fits.values() if fit.get(name) is not None}
            if len(fitted) > 1:
                message = f"is required, as the fits differ: {printable(', '.join(sorted(fitted)))}"
                raise Problem.invalid([(f"--{name.replace('_', '-')}", message)])
            request = overridden(request, {name: fitted.pop()} if fitted else {})
    for asset, fit in fits.items():
        model = f"the model{f' of {printable(asset)}' if asset else ''}"
        notes += [f"{model}'s fit did not converge"] * (fit.get("converged") is False)
        for name in CLOCK:
            own, used = fit.get(name), value_of(request, name)
            meant = name_meant(str(used), DAY_COUNTS) if name == "day_count" else used
            if own not in (None, used, meant):
                change = printable(f"{name} {own}, and is used with {used}")
                notes.append(f"{model} was fitted with {change}")
    return Source(request, source.flagged | _wanted(request, "epsilon"), notes)


def _wanted(request: Fields, *names: str) -> set[str]:
    return {name for name in names if value_of(request, name) is None}


def for_solving(file: str, model_file: str | None, flags: Fields) -> Source:
    data = contents(file)
    source = (
        None if is_book(file, data, hinted=False) else for_pricing(file, data, model_file, flags)
    )
    request = source.document if source else None
    if not (source and isinstance(request, dict)) or "payoffs" in request:
        raise Problem.invalid([("FILE", "must be JSON for one payoff, and not a batch or a book")])
    return replace(
        source, flagged=source.flagged | _wanted(request, "solve_for", "target", "epsilon")
    )


def for_calibration(file: str, flags: Fields) -> Source:
    if "fixed" in flags:
        flags = flags | {"fixed": _parameters(",".join(flags["fixed"]))}
    day_count = name_meant(flags.get("day_count", ""), DAY_COUNTS) or "act_365f"
    for name in ("min_maturity", "max_maturity"):
        if period := tenor(flags.get(name, "")):
            flags = flags | {name: in_years(*period, DAY_COUNTS[day_count])}
    data = contents(file)
    if not (file.lower().endswith(".json") or is_json(data)):
        return from_sheet(data, flags)
    if misplaced := [name for name in OF_A_SHEET if name in flags]:
        raise Problem.invalid([(f"--{misplaced[0]}", "is for a CSV file or a workbook")])
    document = intake.read(data, MAX_CHAIN_BODY)
    request = {"quotes": document} if isinstance(document, list) else document
    return Source(_with_time_to_fit(overridden(request, flags)), frozenset(flags))


def _with_time_to_fit(request: Any) -> Any:
    """A grid takes longer than a price, and no gateway waits here."""
    if not isinstance(request, dict) or value_of(request, "time_limit") is not None:
        return request
    name = name_meant(str(value_of(request, "type")), _SECONDS_TO_FIT)
    return overridden(request, {"time_limit": _SECONDS_TO_FIT[name]}) if name else request


def from_sheet(data: bytes, flags: Fields) -> Source:
    from app.sheets.quotes import Hints

    with Source(None, frozenset(Hints.model_fields)).locating():
        hints = {name: flags[name] for name in Hints.model_fields if name in flags}
        sheet = intake.validate(hints, Hints).read(data)
    fields = sheet.market | {name: flags[name] for name in flags if name not in OF_A_SHEET}
    needed = {"s0": "is required, as the file does not state it: today's price"}
    if any(isinstance(quote["maturity"], str) for quote in sheet.quotes):
        needed["valuation_date"] = "is required, as the maturities are dates: the quotes' day"
    if faults := [
        (f"--{k.replace('_', '-')}", why) for k, why in needed.items() if k not in fields
    ]:
        raise Problem.invalid(faults)
    notes = sheet.notes + ["--q replaces the file's forwards"] * (
        "q" in flags.keys() & sheet.market
    )
    request = {"quotes": sheet.quotes, "left_out": dict(sheet.left_out)} | fields
    return Source(_with_time_to_fit(request), frozenset(flags), notes, sheet)


def contents(file: str, most_bytes: int = MAX_BYTES) -> bytes:
    """One byte over the limit at most, for the reader to refuse."""
    with sys.stdin.buffer if file == "-" else Path(file).open("rb") as stream:
        return stream.read(most_bytes + 1)


def is_json(data: bytes) -> bool:
    return not is_workbook(data) and "".join(decode(data)[:1000].split()).startswith(("{", "[{"))


def value_of(request: Fields, name: str) -> object:
    return next((value for key, value in request.items() if respelled(key, [name])), None)


def overridden(document: Any, fields: Fields) -> Any:
    if not isinstance(document, dict):
        return document
    return {key: value for key, value in document.items() if not respelled(key, fields)} | fields


def fit_in(file: str, flag: str = "--model") -> Fields:
    data = contents(file, LARGEST_FIT)
    if len(data) > intake.MAX_BODY:  # a fit of many quotes lists them all
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            whole = json.loads(data)
            data = json.dumps({name: whole[name] for name in OF_A_FIT}).encode()
    try:
        document = intake.read(data)
    except Problem as problem:
        raise Problem.invalid([(flag, problem.details.detail)]) from None
    if not isinstance(document, dict) or not {"model", "type"} & set(document):
        raise Problem.invalid([(flag, "must be a model, or what calibrate printed")])
    if "model" not in document:
        return {"model": document}
    return {name: value_of(document, name) for name in OF_A_FIT}


def _parameters(text: str) -> Fields:
    parameters: Fields = {}
    for pair in filter(str.strip, text.split(",")):
        name, equals, value = (part.strip() for part in pair.lower().partition("="))
        if not (name and equals):
            message = "must be names with values, and decimal points, as in kappa=2,rho=-0.7"
            raise Problem.invalid([("--fixed", message)])
        if name in parameters:
            raise Problem.invalid([(f"--fixed {name}", "is repeated; give it once")])
        parameters[printable(name)] = value
    return parameters
