"""A book's results for a person to read."""

from collections import defaultdict
from collections.abc import Iterator

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from app.problems import printable
from app.sheets.faults import listed
from app.terminal.book.results import BAD_ROW, BookResults
from app.terminal.figures import with_error

_MOST_WARNINGS = 20


def show(book: BookResults, out: str | None) -> None:
    """Only the summary, if the rows have gone to a file."""
    if not out:
        print(*_lines(book), "", sep="\n")
    console = Console(highlight=False)
    console.print(*_warnings(book), _summary(book, out), sep="\n")


def _lines(book: BookResults) -> Iterator[str]:
    """Laid out here, since Rich takes many seconds over thousands of rows."""
    names = book.figure_names()
    rows = [["row", "id", "price", *names, "converged"]]
    for each in book.results:
        figures = map(each.figures().get, names)
        verdict = "bad row" if each.warns(BAD_ROW) else "yes" if each.converged else "NO"
        rows.append(
            [
                str(each.row),
                printable(each.id or "", 40),
                "-" if each.price is None else with_error(each.price, each.rmse or 0.0),
                *(with_error(f.value, f.rmse) if f else "-" for f in figures),
                verdict,
            ]
        )
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["─" * width for width in widths])
    for row in rows:
        gaps = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
        cells = [gap + text for gap, text in zip(gaps, row, strict=True)]
        cells[1] = row[1] + gaps[1]
        yield "  ".join(cells)


def _warnings(book: BookResults) -> Iterator[Text]:
    """Each once, as one about the model is on every row. Bad rows have been named already."""
    rows: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for each in book.results:
        for warning in (w for w in each.warnings if w.code != BAD_ROW):
            rows[warning.code, warning.message].append(str(each.row))
    for (code, message), numbers in list(rows.items())[:_MOST_WARNINGS]:
        place = f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"
        yield Text.assemble((f"{code}, {place}: ", "bold yellow"), message)
    if len(rows) > _MOST_WARNINGS:
        yield Text(f"{len(rows) - _MOST_WARNINGS:,} more warnings are in --out and --json")


def _summary(book: BookResults, out: str | None) -> Text:
    count = len(book.results)
    bad = sum(each.warns(BAD_ROW) for each in book.results)
    converged = sum(each.converged for each in book.results)
    line = Text(f"{converged:,} of {count:,} rows converged")
    for number, what in ((count - converged - bad, "NOT converged"), (bad, "bad")):
        if number:
            line.append(f", {number:,} {what}", "bold red")
    line.append(f", in {book.elapsed_seconds:.2f} s, seed {book.seed}")
    return line.append(f". Written to {printable(out)}" if out else "")
