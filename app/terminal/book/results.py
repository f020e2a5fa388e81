"""What a book's rows come to, as JSON and as the rows of a sheet."""

from collections.abc import Iterator

from app.schemas.responses import Body, Bound, Exercise, Greek, Notice
from app.sheets.writer import Value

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
    epsilon: float
    seed: int
    elapsed_seconds: float

    def figure_names(self) -> list[str]:
        names = dict.fromkeys(name for each in self.results for name in each.figures())
        return sorted(names, key=lambda name: name not in Exercise.model_fields)

    def rows(self) -> Iterator[list[Value]]:
        """With a header."""
        names = self.figure_names()
        headings = (heading for name in names for heading in (name, f"{name}_rmse"))
        yield ["id", "price", "rmse", "converged", *headings, "warnings"]
        for each in self.results:
            figures = each.figures()
            row: list[Value] = [each.id, each.price, each.rmse, each.converged]
            for figure in map(figures.get, names):
                row += [figure.value, figure.rmse] if figure else [None, None]
            yield [*row, " | ".join(f"{w.code}: {w.message}" for w in each.warnings)]
