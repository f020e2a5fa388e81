"""What a book's positions come to: the route's JSON, and the sheets of a workbook."""

import json
from collections.abc import Iterator
from typing import NamedTuple, Self

from app.schemas.responses import Notice
from app.schemas.risk import ProfitAndLoss, RiskRequest, RiskResponse
from app.sheets.book.valuation import Valuation
from app.sheets.writer import Value
from app.terminal.book.results import BAD_ROW, RowResult, bad_row, sheet, unused

_TOTALS = ("value", "rmse", "net_greeks", "scenarios")
_OF_A_RUN = ("cost", "elapsed_seconds", "seed")


class HeldRow(RowResult):
    asset: str | list[str] | None = None
    quantity: float | None = None
    value: float | None = None
    value_rmse: float | None = None
    scenarios: list[ProfitAndLoss] | None = None

    @property
    def assets(self) -> str:
        return "|".join(self.asset) if isinstance(self.asset, list) else self.asset or ""


class Exposure(NamedTuple):
    request: RiskRequest
    good: RiskResponse | None  # of the good rows, if there are any
    rows: list[HeldRow]  # all, in the book's order

    @classmethod
    def of_request(cls, response: RiskResponse) -> Self:
        rows = [HeldRow.model_validate(each) for each in response.positions]
        for index, row in enumerate(rows):
            row.row = index
        return cls(response.request, response, rows)

    @classmethod
    def of_book(cls, valuation: Valuation, good: RiskResponse | None) -> Self:
        book, rows = valuation.book, []
        holdings = dict(zip(valuation.rows, good.positions if good else (), strict=True))
        for trade in book.trades:
            if holding := holdings.get(trade.row):
                holding.warnings += unused(book, trade.row)
                row = HeldRow.model_validate(holding)
            else:
                reasons = bad_row(book, trade.row, valuation.bad[trade.row])
                row = HeldRow(id=trade.id, asset=trade.asset, warnings=reasons)
                if all(fault.path not in ("", "quantity") for fault in trade.faults):
                    row.quantity = trade.quantity
            row.row = trade.row
            rows.append(row)
        return cls(valuation.request, good, rows)

    @property
    def bad(self) -> int:
        return sum(row.warns(BAD_ROW) for row in self.rows)

    @property
    def warnings(self) -> list[Notice]:
        """About the totals."""
        message = (
            f"There are no totals, as {self.bad:,} of the {len(self.rows):,} rows could not be "
            "valued. Sums named as the good rows' leave those out."
        )
        own = self.good.warnings if self.good else []
        return [Notice(code=BAD_ROW, message=message)] * bool(self.bad) + own

    @property
    def scenario_names(self) -> list[str]:
        """Each its own, as they head columns."""
        names: list[str] = []
        for number, each in enumerate(self.request.scenarios, 1):
            name = each.id or str(number)
            while name in names:
                name += f" ({number})"
            names.append(name)
        return names

    def json(self) -> str:
        if self.good and not self.bad:
            return self.good.model_dump_json(indent=2, ensure_ascii=True)
        whole = self.good.model_dump(mode="json") if self.good else dict.fromkeys(_OF_A_RUN)
        valued = iter(whole.get("positions") or ())
        whole |= {
            "good_rows": {name: whole[name] for name in _TOTALS} if self.good else None,
            **dict.fromkeys(_TOTALS),
            "converged": False,
            "warnings": [each.model_dump() for each in self.warnings],
            "positions": [r.model_dump() if r.warns(BAD_ROW) else next(valued) for r in self.rows],
        }
        return json.dumps(whole, indent=2)

    def positions(self) -> Iterator[list[Value]]:
        """A price's columns, and what the quantity makes of them."""
        prices = sheet(self.rows)
        first, *unit, last = next(prices)
        pnls = (f"pnl{part} {name}" for name in self.scenario_names for part in ("", "_rmse"))
        yield [first, "asset", "quantity", "value", "value_rmse", *unit, *pnls, last]
        for (first, *unit, last), each in zip(prices, self.rows, strict=True):
            changes: list[Value] = [x for s in each.scenarios or () for x in (s.pnl, s.rmse)]
            changes += [None] * (2 * len(self.request.scenarios) - len(changes))
            held: list[Value] = [each.assets, each.quantity, each.value, each.value_rmse]
            yield [first, *held, *unit, *changes, last]

    def totals(self) -> dict[str, list[list[Value]]]:
        """By sheet. With a bad row, the sums stand under other headings."""
        good, is_whole = self.good, not self.bad

        def sums(figure: float, rmse: float) -> list[Value]:
            return [figure, rmse] if is_whole else [None, None, figure, rmse]

        def headings(name: str) -> list[Value]:
            return [name, "rmse", *[f"good_rows_{name}", "good_rows_rmse"] * (not is_whole)]

        said = " | ".join(f"{each.code}: {each.message}" for each in self.warnings)
        total: list[list[Value]] = [["converged", "seed", "warnings", *headings("value")]]
        greeks: list[list[Value]] = [["asset", "greek", *headings("value")]]
        scenarios: list[list[Value]] = [["id", "asset", "spot", "volatility", "rate"]]
        scenarios[0] += headings("pnl")
        total.append([bool(good and good.converged and is_whole), str(self.request.seed), said])
        if good:
            total[1] += sums(good.value, good.rmse)
            for asset, by_name in good.net_greeks.items():
                greeks += [[asset, name, *sums(g.value, g.rmse)] for name, g in by_name.items()]
            for given, each in zip(self.request.scenarios, good.scenarios, strict=True):
                shock = given.asset, given.spot, given.volatility, given.rate
                scenarios.append([each.id, *shock, *sums(each.pnl, each.rmse)])
        return {"total": total, "net greeks": greeks, "scenarios": scenarios}
