"""An exchange's or a broker's chain: bids and asks, symbols, and calls beside puts."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import Any

from app.problems import Problem
from app.sheets.dates import Dates
from app.sheets.faults import listed, shown
from app.sheets.quotes.chain_columns import ChainColumns, choose_columns
from app.sheets.quotes.chain_rows import ChainRows, Listing
from app.sheets.quotes.layout import Entry
from app.sheets.quotes.sheet import Given, QuoteSheet
from app.sheets.quotes.values import MOST_VOLATILITY, check_strikes, seem_percent
from app.sheets.table import Table
from engine.hosting import checkpoint

# Of the options that the OCC clears, only those on indices are European.
_EUROPEAN = ("SPX", "XSP", "NDX", "XND", "NQX", "RUT", "MRUT", "VIX", "DJX", "XEO", "MXE", "NANOS")
_COINS = ("BTC", "ETH", "SOL")
_STALE_QUOTE = timedelta(30)  # since the last trade; feeds stop refreshing such options
_LEAST_VOLATILITY = 0.005  # feeds write 0 or 0.00001 for none


def read_chain(table: Table, dates: Dates, given: Given) -> QuoteSheet:
    table = _without_last_index(table)
    columns = choose_columns(table, given)
    return _Chain(table, columns, ChainRows(table, columns, dates, given), given).sheet()


def _without_last_index(table: Table) -> Table:
    """pandas numbers its rows in a column with no heading, which may have been moved to the end."""
    width = len(table.header.texts)
    if all(row.texts[width:] == (str(index),) for index, row in enumerate(table.rows)):
        return table._replace(rows=[row._replace(texts=row.texts[:width]) for row in table.rows])
    return table


class _Chain:
    def __init__(self, table: Table, columns: ChainColumns, rows: ChainRows, given: Given) -> None:
        self._table, self._columns, self._rows, self._given = table, columns, rows, given
        self._tops = columns.sides[0].columns
        self._listings = rows.listings()
        self._notes = [self._columns_used(), *rows.notes]

    def sheet(self) -> QuoteSheet:
        self._keep_one_day()
        self._keep_one_underlying()
        if expiry := self._given.expiry:
            self._drop("other expiry", lambda each: each.maturity != str(expiry))
        self._drop_stale()
        self._keep_one_settlement()
        if self._listings and self._given.spot:
            rows = {each.strike: each.row for each in self._listings}
            strikes = [(row.cell(self._strike_column), strike) for strike, row in rows.items()]
            check_strikes(strikes, self._given.spot)
        if self._columns.measure == ("volatility",):
            self._scale_volatilities()
        else:
            if len(self._columns.measure) == 1:
                self._drop("placeholder", lambda each: each.values[0] == 0)
            self._check_sides()
            self._convert_from_coin()
        self._note_american()
        entries = [Entry(each.row.place, {}) for each in self._listings]
        quotes = [self._quote(each) for each in self._listings]
        return QuoteSheet(quotes, self._notes, entries, +self._rows.left_out)

    @property
    def _strike_column(self) -> int:
        return (self._tops.get("strike") or self._tops["symbol"]).column

    def _quote(self, listing: Listing) -> dict[str, Any]:
        quote: dict[str, Any] = {"maturity": listing.maturity, "strike": listing.strike}
        match self._columns.measure:
            case ("volatility",):
                quote["volatility"] = listing.values[0]
            case ("bid", "ask"):
                quote["option"], (quote["bid"], quote["ask"]) = listing.option, listing.values
            case _:
                quote["option"], quote["price"] = listing.option, listing.values[0]
        if "weight" in self._tops and (weight := listing.text("weight")):
            quote["weight"] = weight if (value := self._rows.number(weight)) is None else value
        return quote

    def _columns_used(self) -> str:
        fields = ("symbol", self._rows.time, "strike", "option", *self._columns.measure, "weight")
        used = [self._tops[field] for field in fields if field in self._tops]
        names = listed([shown(top.text) if top.text else f"column {top.letters}" for top in used])
        return f"columns used: {names}" + ", for calls and puts" * (len(self._columns.sides) > 1)

    def _drop(self, reason: str, applies: Callable[[Listing], object]) -> None:
        checkpoint()
        kept = [each for each in self._listings if not applies(each)]
        self._rows.left_out[reason] += len(self._listings) - len(kept)
        self._listings = kept

    def _day(self, listing: Listing, field: str) -> date | None:
        return self._rows.day(listing.text(field))

    def _days(self, field: str) -> list[date]:
        texts = {each.text(field) for each in self._listings} if field in self._tops else ()
        return sorted({day for text in texts if (day := self._rows.day(text))})

    def _keep_one_day(self) -> None:
        days = self._days("quoted")
        if len(days) < 2:
            return
        if (today := self._given.valuation_date) not in days:
            message = f"must be one of the file's days, which run from {days[0]} to {days[-1]}"
            raise Problem.invalid([("valuation_date", message)])
        self._drop("other day", lambda each: self._day(each, "quoted") not in (today, None))

    def _keep_one_underlying(self) -> None:
        def name(each: Listing) -> str:
            return each.contract.root if each.contract else each.text("ticker").upper()

        counts = Counter(filter(None, map(name, self._listings)))
        if not counts or (counts.most_common(1)[0][1] <= 2 < len(counts)):
            return  # a name for each option, and not for its underlying
        usual = counts.most_common(1)[0][0]
        # SPXW and SPXPM are options on SPX.
        others = {each for each in counts if each[:3] != usual[:3]}
        if sum(counts[each] for each in others) > max(2, 0.01 * counts.total()):
            names = listed([shown(each) for each in counts])
            message = f"heads options on several underlyings, {names}; keep the rows of one"
            raise Problem.invalid([(self._table.header.place, message)])
        if others:
            self._drop("other underlying", lambda each: name(each) in others)

    def _drop_stale(self) -> None:
        is_last = self._columns.measure == ("last",)
        trades = self._days("traded")
        if trades:
            oldest = max(trades) - (timedelta(0) if is_last else _STALE_QUOTE)

            def is_idle(each: Listing) -> bool:
                return (self._day(each, "traded") or oldest) < oldest

            if len(self._columns.measure) == 1 or not self._is_refreshed(is_idle):
                self._drop("stale", is_idle)
        elif is_last and any(self._rows.number(each.text("volume")) for each in self._listings):
            self._drop("stale", lambda each: each.text("volume").strip("0.-") == "")

    def _is_refreshed(self, is_idle: Callable[[Listing], bool]) -> bool:
        """An exchange quotes idle options too. A feed that does not shows it by arbitrages."""
        idle = arbitrages = 0
        for low, high in self._neighbours():
            if is_idle(low) or is_idle(high):
                dear, cheap = (low, high) if low.option == "call" else (high, low)
                width = high.strike - low.strike
                is_too_steep = dear.values[0] - cheap.values[1] > 1.05 * width
                idle += 1
                arbitrages += is_too_steep or cheap.values[0] > dear.values[1]
        return arbitrages <= 0.01 * idle

    def _neighbours(self) -> Iterator[tuple[Listing, Listing]]:
        """Priced options of one expiry and side, at adjacent strikes."""
        series: dict[object, list[Listing]] = {}
        for each in self._listings:
            if each.values[-1] > 0:
                series.setdefault((each.maturity, each.option), []).append(each)
        for listings in series.values():
            pairs = pairwise(sorted(listings, key=attrgetter("strike")))
            yield from (pair for pair in pairs if pair[0].strike != pair[1].strike)

    def _keep_one_settlement(self) -> None:
        """SPX settles at the open and SPXW at the close, so one date has two maturities."""
        counts = Counter((e.maturity, e.contract.root) for e in self._listings if e.contract)
        roots = {maturity: root for (maturity, root), _ in reversed(counts.most_common())}
        for (maturity, root), count in counts.items():
            if root.endswith("W") and 2 * count >= counts[maturity, roots[maturity]]:
                roots[maturity] = root  # whole days count from close to close
        self._drop(
            "other settlement", lambda e: e.contract and e.contract.root != roots[e.maturity]
        )

    def _scale_volatilities(self) -> None:
        bare = [each for each in self._listings if "%" not in each.text("volatility")]
        if "%" in self._tops["volatility"].text or seem_percent([e.values[0] for e in bare]):
            self._notes.append("the volatilities are taken as percentages")
            for each in bare:
                each.values[0] /= 100
        self._drop("placeholder", lambda e: not _LEAST_VOLATILITY < e.values[0] < MOST_VOLATILITY)

    def _check_sides(self) -> None:
        """A call's price falls as its strike rises, and a put's rises."""
        steps: Counter[bool] = Counter()
        for low, high in self._neighbours():
            if rise := high.values[-1] - low.values[-1]:
                steps[(rise < 0) == (low.option == "call")] += 1
        if steps[False] <= max(3 * steps[True], 2):
            return
        if len(self._columns.sides) == 1 or self._columns.is_labelled:
            message = "heads calls that rise with the strike, or puts that fall; are they swapped?"
            raise Problem.invalid([(self._table.header.place, message)])
        self._notes.append("by their prices, the puts are on the left")
        for each in self._listings:
            each.option = "put" if each.option == "call" else "call"

    def _convert_from_coin(self) -> None:
        if not self._is_in_coin():
            return
        for each in self._listings:
            # The premium is paid today, so it converts at the spot and not at a future's price.
            spot = self._given.spot or self._rows.number(each.text("spot"))
            if not spot:
                raise Problem.invalid([("s0", "is required, as the prices are in the coin")])
            each.values = [value * spot for value in each.values]
        rate = (
            f"the spot, {self._given.spot:.10g}" if self._given.spot else "the underlying's price"
        )
        self._notes.append(f"the prices are in the coin, and are converted at {rate}")

    def _is_in_coin(self) -> bool:
        priced = [each for each in self._listings if each.values[-1] > 0]
        if not priced or median(each.values[-1] for each in priced) > 1:
            return False
        spot = self._given.spot or median(each.strike for each in priced)
        ratios = []  # of price to intrinsic value, well in the money
        for each in priced:
            intrinsic = spot - each.strike if each.option == "call" else each.strike - spot
            if intrinsic > 0.05 * spot:
                ratios.append(each.values[-1] / intrinsic)
        first = priced[0]
        on_coin = (first.contract and first.contract.on_coin) or first.text("currency") in _COINS
        if ratios:
            return median(ratios) < 0.2 and 0.5 < median(ratios) * spot < 20
        return bool(on_coin) and spot > 100 and max(each.values[-1] for each in priced) < 1

    def _note_american(self) -> None:
        def is_american(each: Listing) -> bool:
            if style := each.text("style"):
                return style[0] in "Aa"
            if not each.contract or each.contract.on_coin or each.text("ticker").startswith("^"):
                return False
            return not each.contract.root.startswith(_EUROPEAN)

        if any(map(is_american, self._listings[:: 1 + len(self._listings) // 100])):
            self._notes.append(
                "these options seem to be American, and are taken as European: early exercise "
                "is ignored, which overstates volatilities, most of all those of long puts"
            )
