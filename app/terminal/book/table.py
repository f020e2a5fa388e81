"""A book's results for a person to read."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from app.problems import printable
from app.schemas.risk import RiskResponse
from app.sheets.faults import listed
from app.terminal.book.exposure import Exposure
from app.terminal.book.results import BAD_ROW, BookResults, RowResult, figure_names
from app.terminal.figures import DeskUnits, with_error

_MOST_WARNINGS = 20


def show(book: BookResults, units: DeskUnits, out: str | None) -> None:
    """Only the summary, if the rows have gone to a file."""
    if not out:
        names = figure_names(book.results)
        rows = [["row", "id", "price", *map(units.heading, names), "converged"]]
        for each in book.results:
            figures = (units.figure(name, each.figures().get(name)) for name in names)
            rows.append([*_label(each), _figure(each.price, each.rmse), *figures, _verdict(each)])
        _print(rows, texts=[1])
    summary = _summary(book.results, f", in {book.elapsed_seconds:.2f} s, seed {book.seed}", out)
    Console(highlight=False).print(*_warnings(book.results), summary, sep="\n")


def show_risk(exposure: Exposure, out: str | None) -> None:
    """Only the totals, if the rows have gone to a file."""
    if not out:
        rows = [["row", "id", "asset", "quantity", "price", "value", "converged"]]
        for each in exposure.rows:
            quantity = "-" if each.quantity is None else f"{each.quantity:.12g}"
            figures = _figure(each.price, each.rmse), _figure(each.value, each.value_rmse)
            rows.append(
                [*_label(each), printable(each.assets, 40), quantity, *figures, _verdict(each)]
            )
        _print(rows, texts=[1, 2])
    run = ""
    if good := exposure.good:
        _totals(good, exposure.scenario_names, " of the good rows only" * bool(exposure.bad))
        run = f", in {good.elapsed_seconds:.2f} s, seed {good.seed}"
    doubts = (Text.assemble((f"{w.code}: ", "bold yellow"), w.message) for w in exposure.warnings)
    summary = _summary(exposure.rows, run, out)
    Console(highlight=False).print(*_warnings(exposure.rows), *doubts, summary, sep="\n")


def _totals(risk: RiskResponse, scenarios: Sequence[str], scope: str) -> None:
    print(f"value{scope}  {with_error(risk.value, risk.rmse)}\n")
    units = DeskUnits(risk.request.day_count)
    if names := dict.fromkeys(name for greeks in risk.net_greeks.values() for name in greeks):
        rows = [[f"net Greeks{scope}", *map(units.heading, names)]]
        for asset, greeks in risk.net_greeks.items():
            rows.append([printable(asset), *(units.figure(n, greeks.get(n)) for n in names)])
        _print(rows, texts=[0])
    if scenarios:
        rows = [["scenario", f"profit and loss{scope}"]]
        for name, each in zip(scenarios, risk.scenarios, strict=True):
            rows.append([printable(name, 40), with_error(each.pnl, each.rmse)])
        _print(rows, texts=[0])


def _label(each: RowResult) -> tuple[str, str]:
    return str(each.row), printable(each.id or "", 40)


def _figure(value: float | None, rmse: float | None) -> str:
    return "-" if value is None else with_error(value, rmse or 0.0)


def _verdict(each: RowResult) -> str:
    return "bad row" if each.warns(BAD_ROW) else "yes" if each.converged else "NO"


def _print(rows: list[list[str]], texts: Container[int]) -> None:
    """Laid out here, since Rich takes many seconds over thousands of rows. `texts` are columns."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["─" * width for width in widths])
    for row in rows:
        gaps = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
        pairs = enumerate(zip(gaps, row, strict=True))
        print("  ".join(text + gap if i in texts else gap + text for i, (gap, text) in pairs))
    print()


def _warnings(results: Sequence[RowResult]) -> Iterator[Text]:
    """Each once, as one about the model is on every row. Bad rows have been named already."""
    rows: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for each in results:
        for warning in (w for w in each.warnings if w.code != BAD_ROW):
            rows[warning.code, warning.message].append(str(each.row))
    for (code, message), numbers in list(rows.items())[:_MOST_WARNINGS]:
        place = f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"
        yield Text.assemble((f"{code}, {place}: ", "bold yellow"), message)
    if len(rows) > _MOST_WARNINGS:
        yield Text(f"{len(rows) - _MOST_WARNINGS:,} more warnings are in --out and --json")


def _summary(results: Sequence[RowResult], run: str, out: str | None) -> Text:
    count = len(results)
    bad = sum(each.warns(BAD_ROW) for each in results)
    converged = sum(each.converged for each in results)
    line = Text(f"{converged:,} of {count:,} rows converged")
    for number, what in ((count - converged - bad, "NOT converged"), (bad, "bad")):
        if number:
            line.append(f", {number:,} {what}", "bold red")
    line.append(run)
    return line.append(f". Written to {printable(out)}" if out else "")
