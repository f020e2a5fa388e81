"""What a book's rows come to, as JSON and as the rows of a sheet."""

from collections.abc import Iterator, Sequence

from app.schemas.responses import Body, Bound, Exercise, Greek, Notice
from app.sheets.book import Book, Fault
from app.sheets.writer import Copied, Value

BAD_ROW = "bad_row"
UNUSED_COLUMN = "unused_column"


class RowResult(Body):
    """An `Estimate` less its diagnostics. A row with no price has the reason in `warnings`."""

    id: str | None = None
    row: int = 0  # the line of the file
    price: float | None = None
    rmse: float | None = None
    converged: bool = False
    greeks: dict[str, Greek] | None = None
    asset_greeks: list[dict[str, Greek]] | None = None
    exercise: Exercise | None = None
    implied_volatility: float | None = None
    warnings: list[Notice]

    def warns(self, code: str) -> bool:
        return any(warning.code == code for warning in self.warnings)

    def figures(self) -> dict[str, Greek | Bound]:
        """Any bounds, and the Greeks. An asset's are named as in `delta_0`."""
        by_asset = enumerate(self.asset_greeks or ())
        own = {f"{name}_{i}": greek for i, greeks in by_asset for name, greek in greeks.items()}
        return {**dict(self.exercise or ()), **(self.greeks or {}), **own}


class BookResults(Body):
    results: list[RowResult]  # in the book's order
    notes: list[str]
    epsilon: float | None
    relative_epsilon: float | None
    seed: int
    elapsed_seconds: float


def figure_names(results: Sequence[RowResult]) -> list[str]:
    names = dict.fromkeys(name for each in results for name in each.figures())
    return sorted(names, key=lambda name: name not in Exercise.model_fields)


def sheet(results: Sequence[RowResult]) -> Iterator[list[Value]]:
    """With a header."""
    names = figure_names(results)
    headings = (heading for name in names for heading in (name, f"{name}_rmse"))
    yield ["id", "price", "rmse", "converged", *headings, "warnings"]
    for each in results:
        figures = each.figures()
        row: list[Value] = [each.id, each.price, each.rmse, each.converged]
        for figure in map(figures.get, names):
            row += [figure.value, figure.rmse] if figure else [None, None]
        yield [*row, " | ".join(f"{w.code}: {w.message}" for w in each.warnings)]


def beside(rows: Iterator[list[Value]], book: Book, *, terms: bool) -> Iterator[list[Value]]:
    """The book's own columns follow ours, which so keep their places. So do its `terms`."""
    header = next(rows)
    taken, kept = {str(heading).lower() for heading in header}, []
    named = {book.columns[name].top.column for name in taken & book.columns.keys()}
    for column, heading in enumerate(book.header.texts):
        is_filled = any(row.cell(column).text for row in book.written)
        if is_filled and column not in named and (terms or book.is_own(column)):
            heading = heading or f"column {book.header.cell(column).letters}"
            while heading.lower() in taken:
                heading = f"book_{heading}"
            taken.add(heading.lower())
            header.append(heading)
            kept.append(column)
    yield header
    for row, written in zip(rows, book.written, strict=True):
        yield [*row, *(Copied(written.cell(column).text) for column in kept)]


def bad_row(book: Book, row: int, faults: Sequence[Fault]) -> list[Notice]:
    return [Notice(code=BAD_ROW, message=book.located(row, fault)) for fault in faults]


def unused(book: Book, row: int) -> list[Notice]:
    return [Notice(code=UNUSED_COLUMN, message=message) for message in book.warnings.get(row, ())]
