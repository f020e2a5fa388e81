"""The routes' responses, with what a notebook wants of them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel

from app.schemas import responses, risk
from app.schemas.calibration import CalibrationResponse
from app.terminal.book.exposure import Exposure, HeldRow
from app.terminal.book.results import BAD_ROW
from app.terminal.figures import with_error
from app.terminal.fit import fit_quality
from engine import InvalidInput
from mlmc_pricer.running import in_keywords

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]


class _Brief(responses.Body):
    def to_dict(self) -> dict[str, Any]:
        """The response as JSON has it, with dates as ISO text."""
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        """The response as the service and the command line write it."""
        return self.model_dump_json(indent=2)

    def _headline(self) -> str:
        raise NotImplementedError

    def _parts(self) -> list[Any]:
        """Whatever has `converged` and `warnings`."""
        return [self]

    def __repr__(self) -> str:
        parts, words = self._parts(), [self._headline()]
        if not all(part.converged for part in parts):
            words.append("NOT CONVERGED")
        if codes := {warning.code for part in parts for warning in part.warnings}:
            words.append(f"warnings: {', '.join(sorted(codes))}")
        return f"<{type(self).__name__} {'; '.join(words)}>"

    def __str__(self) -> str:
        return repr(self)


class Estimate(_Brief, responses.Estimate):
    """One payoff's `price`, with its `rmse` and any `greeks`."""

    def _headline(self) -> str:
        greeks = (f"{name} {with_error(g.value, g.rmse)}" for name, g in self.named_greeks())
        return ", ".join([with_error(self.price, self.rmse), *greeks])

    def to_frame(self, rows: Literal["levels", "greeks"] = "levels") -> "DataFrame":
        """The terms of the multilevel sum, or the Greeks."""
        greeks = ({"greek": name} | dict(greek) for name, greek in self.named_greeks())
        return _frame(rows, {"levels": map(dict, self.levels), "greeks": greeks})


class Price(Estimate, responses.PriceResponse):
    """What `price` returns: the fields of the response to `POST /price`."""


class Solution(Estimate, responses.SolveResponse):
    """What `solve` returns: the term's `value` and `value_rmse`, and the price at that value."""

    def _headline(self) -> str:
        value = with_error(self.value, self.value_rmse)
        return f"{self.request.solve_for} {value}, price {super()._headline()}"


class Batch(_Brief, responses.BatchResponse):
    """What `price_batch` returns. `results` are in the order of the payoffs."""

    results: list[Estimate]  # type: ignore[assignment]

    def _headline(self) -> str:
        return f"of {_count(self.results, 'price')}"

    def _parts(self) -> list[Any]:
        return self.results

    def to_frame(self) -> "DataFrame":
        """A row for each payoff."""
        return _frame("results", {"results": map(_estimate, self.results)})


class Holding(Estimate, risk.Holding):
    """A position's `value` and `scenarios`. Its `price` and `greeks` are for one unit."""

    def _headline(self) -> str:
        return f"{self.quantity:,.12g} at {super()._headline()}"


class Risk(_Brief, risk.RiskResponse):
    """What `risk` returns: a book's `value`, `net_greeks`, `scenarios` and `positions`."""

    positions: list[Holding]  # type: ignore[assignment]
    _labels: Any = None

    def label(self, index: Any) -> None:
        """Give the table of positions this index."""
        self._labels = index.set_names([None] * index.nlevels)  # or it may rival a column

    def _headline(self) -> str:
        counts = f"{_count(self.positions, 'position')}, {_count(self.scenarios, 'scenario')}"
        return f"{with_error(self.value, self.rmse)}, {counts}"

    def _parts(self) -> list[Any]:
        return [self, *self.positions]

    def to_frame(
        self, rows: Literal["positions", "greeks", "scenarios"] = "positions"
    ) -> "DataFrame":
        """A row for each position, each net Greek of each asset, or each scenario.

        A position's price and Greeks are for one unit. Its value and `pnl_` columns are for all.
        """
        greeks = (
            {"asset": asset, "greek": name} | dict(greek)
            for asset, named in self.net_greeks.items()
            for name, greek in named.items()
        )
        scenarios = map(dict, self.scenarios)
        positions = map(_holding, self.positions)
        frame = _frame(rows, {"positions": positions, "greeks": greeks, "scenarios": scenarios})
        return self._labelled(frame) if rows == "positions" else frame

    def _labelled(self, frame: "DataFrame") -> "DataFrame":
        return frame if self._labels is None else frame.set_axis(self._labels)


class IncompleteRisk(Risk):
    """What `risk` returns for a sheet with a bad row. `good_rows` is the `Risk` of the others."""

    value: None = None  # type: ignore[assignment]
    rmse: None = None  # type: ignore[assignment]
    net_greeks: None = None  # type: ignore[assignment]
    scenarios: None = None  # type: ignore[assignment]
    positions: list[Holding | HeldRow]  # type: ignore[assignment]
    good_rows: Risk

    @classmethod
    def beside(cls, good: Risk, exposure: Exposure) -> Self:
        valued = iter(good.positions)
        for warning in (warning for row in exposure.rows for warning in row.warnings):
            warning.message = in_keywords(warning.message)
        return cls(
            **_picked(good, "cost", "elapsed_seconds", "seed", "request"),
            converged=False,
            warnings=exposure.warnings,
            positions=[row if row.warns(BAD_ROW) else next(valued) for row in exposure.rows],
            good_rows=good,
        )

    def _headline(self) -> str:
        bad = len(self.positions) - len(self.good_rows.positions)
        return f"with no totals, as {bad:,} of {len(self.positions):,} rows could not be valued"

    def to_frame(
        self, rows: Literal["positions", "greeks", "scenarios"] = "positions"
    ) -> "DataFrame":
        """A row for each position. A bad one has no value, and its fault under `warnings`."""
        if rows != "positions":
            raise InvalidInput("positions", self.warnings[0].message)
        positions = (_holding(p) if isinstance(p, Holding) else _bad(p) for p in self.positions)
        frame = _frame(rows, {"positions": positions})
        return self._labelled(frame[self.good_rows.to_frame().columns.union(frame.columns, False)])


class Fit(_Brief, CalibrationResponse):
    """What `calibrate` returns. It stands for its `model` wherever one is wanted."""

    def _headline(self) -> str:
        return f"of {self.model.type} to {_count(self.quotes, 'quote')}, {fit_quality(self)}"

    def to_frame(self, rows: Literal["quotes", "forwards"] = "quotes") -> "DataFrame":
        """A row for each quote, or for each expiry's forward."""
        return _frame(
            rows, {"quotes": map(dict, self.quotes), "forwards": map(dict, self.forwards)}
        )


def _count(things: list[Any], name: str) -> str:
    return f"{len(things):,} {name}{'s' * (len(things) != 1)}"


def _picked(source: BaseModel, *names: str) -> Row:
    return {name: getattr(source, name) for name in names}


def _estimate(estimate: Estimate) -> Row:
    row = _picked(estimate, "id", "price", "rmse", "converged", "implied_volatility")
    for name, greek in estimate.named_greeks():
        row |= {name: greek.value, f"{name}_rmse": greek.rmse}
    return row | {"warnings": " ".join(warning.code for warning in estimate.warnings)}


def _holding(holding: Holding) -> Row:
    row = _picked(holding, "id", "asset", "quantity", "value", "value_rmse") | _estimate(holding)
    if isinstance(holding.asset, list):
        row["asset"] = "|".join(holding.asset)  # as a book has it, and fit to group by
    for name, scenario in zip(_names(holding.scenarios), holding.scenarios, strict=True):
        row |= {f"pnl_{name}": scenario.pnl, f"pnl_{name}_rmse": scenario.rmse}
    return row


def _bad(row: HeldRow) -> Row:
    faults = "; ".join(warning.message for warning in row.warnings)
    return _picked(row, "id", "quantity", "converged") | {"asset": row.assets, "warnings": faults}


def _names(scenarios: list[risk.ProfitAndLoss]) -> Iterator[object]:
    """Their ids, if those tell them apart, or else their places."""
    ids = [scenario.id for scenario in scenarios]
    return iter(ids if len(set(ids) - {None}) == len(ids) else range(len(ids)))


def _frame(rows: str, tables: Mapping[str, Iterable[Row]]) -> "DataFrame":
    if rows not in tables:
        raise InvalidInput("rows", f"must be one of {', '.join(map(repr, tables))}")
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(list(tables[rows]))
