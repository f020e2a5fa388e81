"""From a file's bytes to its trades. A bad row keeps its faults, and spoils no other."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from app.problems import Problem
from app.schemas.payoffs import FIELDS_OF
from app.schemas.spelling import name_meant
from app.sheets.book.asides import TO_PASS_OVER, Aside, AsideColumn, examine
from app.sheets.book.cells import Cells, flag
from app.sheets.book.columns import Column, find_header, find_partial_header, read_columns
from app.sheets.book.fields import LATER_FIELDS, Kind, kind_in_row
from app.sheets.book.styles import style_of, styled
from app.sheets.faults import listed, shown
from app.sheets.numbers import is_blank
from app.sheets.table import Cell, Row, Table, read_table
from app.sheets.text import MAX_BYTES
from app.sheets.workbook import is_workbook, read_workbook
from engine.hosting import checkpoint

MAX_TRADES = 100_000

_WANTED = "A book needs the headings type and maturity, and those of its payoffs' other fields"
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt):?", re.I)
_OWN_WORDS = re.compile(r"(?!continuous$)[^\W\d]\D*", re.I)  # such as `Soft` under `Protection`
_LEVELS = ("strike", "barrier")  # which may be percentages of `initial`
_NO_INITIAL = (
    "is a percentage; give the price that it is of in a column initial, or write the amount itself"
)
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]?|#+")


class Fault(NamedTuple):
    path: str  # within the payoff, such as `fixings.3`; empty for the row as a whole
    message: str


class Trade(NamedTuple):
    row: int
    id: str | None
    payoff: dict[str, object]  # as a JSON request has it
    faults: list[Fault]
    asset: str | list[str] | None = None  # these two only from `read_positions`
    quantity: float = 1.0

    @property
    def position(self) -> dict[str, object]:
        return {"asset": self.asset, "quantity": self.quantity, "payoff": self.payoff}


@dataclass(frozen=True)
class Book:
    trades: list[Trade]
    notes: list[str]  # what the file has that was not used
    columns: dict[str, Column]
    warnings: dict[int, list[str]]  # by row: cells that may not count as their author meant
    header: Row
    written: list[Row]  # each trade's, as the file has it

    def is_own(self, column: int) -> bool:
        """Whether a column is the user's own, and gave no term."""
        field = next((k for k, each in self.columns.items() if each.top.column == column), None)
        is_later = field in LATER_FIELDS
        return not field or (is_later and not any(field in each.payoff for each in self.trades))

    def located(self, row: int, fault: Fault) -> str:
        """As in `row 7, column F (fixings, entry 4): ...`."""
        field, *rest = fault.path.split(".")
        place = f"row {row}"
        if column := self.columns.get(field):
            place += f", column {column.top.letters}"
        if field:
            parts = (f"entry {int(part) + 1}" if part.isdecimal() else part for part in rest)
            place += f" ({', '.join([field, *parts])})"
        lacking = "; add a column for it" * bool(field and not column and "requi" in fault.message)
        own = ". If the column is your own, begin its heading with #" * bool(
            column and field in LATER_FIELDS
        )
        return f"{place}: {fault.message}{lacking}{own}"


class _Written(NamedTuple):
    """A row's cells that hold something, by field."""

    row: Row
    product: str | None
    cells: dict[str, tuple[Kind, str]]
    faults: list[Fault]
    warnings: list[str]


def read_book(data: bytes, *, days_a_year: float = 365, spot: float | None = None) -> Book:
    """Raises `Problem` if the file as a whole cannot be read, and `OutOfTime` if it is stopped.

    `days_a_year` is for tenors. `spot` is the model's, against which a row's own is checked.
    """
    notes: list[str] = []
    reading = read_rows(open_table(data, notes), notes, days_a_year)
    return reading.book({spot: reading.rows})


def open_table(data: bytes, notes: list[str], most_rows: int = MAX_TRADES) -> Table:
    """From CSV or a workbook."""
    finders = (find_header, find_partial_header)
    if not is_workbook(data):
        return read_table(data, finders, _WANTED, most_rows)
    table, name, others = read_workbook(data, finders, _WANTED, most_rows, preferred="book")
    # Cells share their texts, so a small workbook may stand for a vast file.
    if sum(len(text) for row in table.rows for text in row.texts) > MAX_BYTES:
        raise Problem(413, f"The sheet has more than {MAX_BYTES >> 20} MiB of text.")
    if others:
        notes.append(f"read the sheet {shown(name)}, and not {listed(list(map(shown, others)))}")
    return table


class Reading(NamedTuple):
    """A book whose asides have yet to be examined."""

    draft: Book
    rows: list[Row]  # whose cells are in their columns
    cells: Cells
    asides: list[AsideColumn]

    def book(self, by_spot: dict[float | None, list[Row]]) -> Book:
        """`by_spot` has the rows under the spot of their model, if it has just one."""
        faults, warnings = dict[int, str](), self.draft.warnings
        spots = [each for each in self.asides if each.aside is Aside.SPOT]
        parts = [(self.asides, rows, spot) for spot, rows in by_spot.items()]
        if len(parts) > 1:  # currencies are compared across the whole book
            others = [each for each in self.asides if each not in spots]
            parts = [(others, self.rows, None), *((spots, rows, spot) for _, rows, spot in parts)]
        for part in parts:
            findings = examine(*part)
            faults |= findings.faults
            for row, messages in findings.warnings.items():
                warnings[row] = messages + warnings.get(row, [])
        for trade in self.draft.trades:
            if fault := faults.get(trade.row):
                trade.faults.append(Fault("", fault))
        return self.draft


def read_rows(
    table: Table,
    notes: list[str],
    days_a_year: float,
    taken: Collection[Cell] = (),
    numbers: Iterable[tuple[Kind, str]] = (),
) -> Reading:
    """The caller reads the columns headed by `taken`, which hold these `numbers`."""
    columns, asides = read_columns(table, notes, taken)
    rows, remarks = [], []
    for row in table.rows:
        checkpoint()
        if _is_remark(written := _written(row, columns, asides)):
            remarks.append(row.place)
        else:
            rows.append(written)
    if remarks:
        notes.append(f"passed over as a remark: {listed(remarks)}")
    if not rows:
        raise Problem.invalid([(table.header.place, "is a header with no trades below it")])
    _pass_over_own_cells(rows, columns, notes)
    # The cells of a row that overflows have slipped, and show nothing.
    sound = [each for each in rows if not table.overflow(each.row)]
    evidence = chain(numbers, (cell for each in sound for cell in each.cells.values()))
    cells = Cells(evidence, table.delimiter, days_a_year)
    trades = [_trade(each, columns, cells, table.overflow(each.row)) for each in rows]
    warnings = {each.row.number: each.warnings for each in sound if each.warnings}
    draft = Book(trades, notes, columns, warnings, table.header, [each.row for each in rows])
    return Reading(draft, [each.row for each in sound], cells, asides)


def _written(row: Row, columns: dict[str, Column], asides: list[AsideColumn]) -> _Written:
    texts = {
        field: text
        for field, column in columns.items()
        if (text := row.cell(column.top.column).text) and _says_something(field, text)
    }
    product = name_meant(texts.get("type", ""), FIELDS_OF)
    if style_of(texts.get("exercise", "")):
        asides = [*asides, AsideColumn(Aside.STYLE, columns["exercise"].top)]
        del texts["exercise"]
    faults, warnings = [], []
    for aside in asides:
        cell = row.cell(aside.top.column)
        if product and aside.aside is Aside.STYLE and (style := style_of(cell.text)):
            try:
                meant, warning = styled(product, style, "exercise" in texts)
            except ValueError as error:
                faults.append(Fault("", f"{aside.said(cell)} {error}"))
                continue
            if meant != product:
                product = texts["type"] = meant
            warnings += [f"{aside.said(cell)} {warning}"] if warning else []
        elif product and aside.field in FIELDS_OF[product] and not _is_nil(cell.text):
            mend = f"if it is the field {aside.field}, head just that column so, {TO_PASS_OVER}"
            warnings.append(f"{aside.said(cell)} is not used: {mend}")
    cells = {field: (kind_in_row(field, product, texts), text) for field, text in texts.items()}
    return _Written(row, product, cells, faults, warnings)


def _is_nil(text: str) -> bool:
    return is_blank(text) or flag(text) is False or bool(_FAILED_FORMULA.fullmatch(text))


def _pass_over_own_cells(
    rows: list[_Written], columns: dict[str, Column], notes: list[str]
) -> None:
    """A later field's name may head a column of the user's own, in a book older than the field."""
    read = []
    for field in (field for field in columns if field in LATER_FIELDS):
        checkpoint()
        heading = shown(columns[field].top.text)
        filled = [(each, each.product) for each in rows if each.product and field in each.cells]
        terms = (each for each, product in filled if field in FIELDS_OF[product])
        is_own = all(_is_own_word(each, field) for each in terms)
        read += [] if is_own else [heading]
        for each, product in filled:
            if field not in FIELDS_OF[product]:
                why = f"the type {product} has no {field}; empty the cell"
            elif is_own:
                why = f"it is no value of {field}; write one"
            else:
                continue
            if not _is_nil(text := each.cells.pop(field)[1]):
                message = f"{shown(text)} under {heading} is not used: {why}, {TO_PASS_OVER}"
                each.warnings.append(message)
    if read:
        notes.append(
            f"read as terms, which the first release passed over: {listed(read, len(read))}. "
            "If such a column is your own, begin its heading with #"
        )


def _is_own_word(written: _Written, field: str) -> bool:
    kind, text = written.cells[field]
    is_flag = kind is Kind.CALLS and flag(text) is not None
    return written.product != "american" and not is_flag and bool(_OWN_WORDS.fullmatch(text))


def _says_something(field: str, text: str) -> bool:
    """An empty cell takes the default. A failed formula must not, nor a note with no call."""
    is_no_call = (field, text.lower()) == ("autocall_barrier", "none")
    return field == "id" or is_no_call or text.startswith("#") or not is_blank(text)


def _is_remark(written: _Written) -> bool:
    if written.product:
        return False  # its id may begin with #
    first, *others = filter(None, written.row.texts)
    if first.startswith("#"):
        return not _FAILED_FORMULA.fullmatch(first) and not first[1:2].isdigit()
    is_total = _TOTAL.fullmatch(first) and "maturity" not in written.cells
    return bool(is_total) or (not others and first[0].isalpha())


def _trade(written: _Written, columns: dict[str, Column], cells: Cells, spill: str | None) -> Trade:
    checkpoint()
    row, product, given, faults, _ = written
    name = given["id"][1] if "id" in given else None
    if spill:
        return Trade(row.number, name, {}, [Fault("", spill)])
    payoff: dict[str, object] = {}
    relative = [
        field
        for field in _LEVELS
        if field in given
        and given[field][0] is not Kind.FRACTION
        and ("%" in given[field][1] or columns[field].unit == "%")
    ]
    for field, (kind, text) in given.items():
        if field == "initial" and relative and field not in FIELDS_OF.get(product or "", ()):
            continue
        has_failed = field != "id" and _FAILED_FORMULA.fullmatch(text)
        try:
            if product and field not in FIELDS_OF[product]:
                # A column that was filled down says FALSE or #N/A where it does not apply.
                if not (has_failed or (kind is Kind.FLAG and flag(text) is False)):
                    raise ValueError(f"does not apply to the type {product}; empty the cell")
            elif has_failed:
                raise ValueError("is a spreadsheet's error; mend its formula, or empty the cell")
            elif field in relative:
                if "initial" not in given:
                    raise ValueError(_NO_INITIAL)
                unit, initial = columns[field].unit, given["initial"][1]
                payoff[field] = cells.of_initial(kind, text, unit, initial)
            else:
                payoff[field] = cells.read(kind, text, columns[field].unit)
        except ValueError as error:
            faults.append(Fault(field, f"{shown(text)} {error}"))
    return Trade(row.number, name, payoff, faults)
