"""What a book's rows come to, as JSON and as the rows of a sheet."""

from collections.abc import Iterator

from app.schemas.responses import Body, Greek, Notice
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
    implied_volatility: float | None = None
    warnings: list[Notice]

    def warns(self, code: str) -> bool:
        return any(warning.code == code for warning in self.warnings)

    def named_greeks(self) -> dict[str, Greek]:
        """An asset's are named as in `delta_0`."""
        by_asset = enumerate(self.asset_greeks or ())
        own = {f"{name}_{i}": greek for i, greeks in by_asset for name, greek in greeks.items()}
        return (self.greeks or {}) | own


class BookResults(Body):
    results: list[RowResult]  # in the book's order
    notes: list[str]
    epsilon: float
    seed: int
    elapsed_seconds: float

    def greek_names(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.results for name in each.named_greeks()))

    def rows(self) -> Iterator[list[Value]]:
        """With a header."""
        names = self.greek_names()
        headings = (heading for name in names for heading in (name, f"{name}_rmse"))
        yield ["id", "price", "rmse", "converged", *headings, "warnings"]
        for each in self.results:
            greeks = each.named_greeks()
            row: list[Value] = [each.id, each.price, each.rmse, each.converged]
            for greek in map(greeks.get, names):
                row += [greek.value, greek.rmse] if greek else [None, None]
            yield [*row, " | ".join(f"{w.code}: {w.message}" for w in each.warnings)]
