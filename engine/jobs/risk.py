"""The job of valuing a book: its positions in batches, each with its scenarios."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import chain

from engine.core.errors import InvalidInput, OutOfTime
from engine.core.interrupt import checkpoint
from engine.jobs.base import Submission, side_by_side
from engine.jobs.book import Market, Position, Scenario
from engine.jobs.greeks.parameters import assets_of, with_greeks
from engine.jobs.pricing import Pricing
from engine.jobs.revaluation import Revaluation
from engine.jobs.totals import Ledger, Risk, Valued
from engine.models.equity import EquityModel
from engine.settings import Settings

_GREEK_FLOOR = 1.0  # a position's small Greek matters little in the net, and can be dear to measure
_LOT = 32  # positions
# Estimates: so many are started at a time, and no more while so many are unfinished.
_WAVE, _MOST_LIVE = 500, 10_000


@contextmanager
def _within(field: str) -> Iterator[None]:
    checkpoint()
    try:
        yield
    except InvalidInput as error:
        raise error.within(field) from None


def check_position(position: Position, market: Market) -> None:
    """Raises `InvalidInput` if the market cannot value it."""
    model = market.model_of(position.names)
    with _within("payoff"):
        position.payoff.check(model)


class _Lot:
    """Positions that have the same assets and maturity, and so may share their paths."""

    def __init__(
        self,
        positions: dict[int, Position],
        model: EquityModel,
        shocked: dict[int, EquityModel],
        settings: Settings,
    ) -> None:
        self.positions, payoffs = positions, [each.payoff for each in positions.values()]
        self._wanted = [(name, row) for name in settings.greeks for row in assets_of(name, model)]
        self._pricing = Pricing(model, payoffs, settings)
        self._revaluation = Revaluation(model, shocked, payoffs, settings)
        prices = iter(self._pricing.next_round, None)
        self.rounds = side_by_side([prices, self._revaluation.rounds()])

    @property
    def has_estimate(self) -> bool:
        return self._pricing.has_estimate and self._revaluation.has_estimate

    def enter_in(self, ledger: Ledger) -> None:
        batch = self._pricing.result(0.0)
        changes, cost = self._revaluation.result(batch.results)
        for at, (index, position) in enumerate(self.positions.items()):
            ledger.add(index, position, Valued(batch.results[at], changes[at], self._wanted))
        ledger.cost += batch.cost + cost


class Valuing:
    """A `Job`. A lot is dropped once it has finished, so a long book takes little more memory."""

    def __init__(
        self,
        market: Market,
        positions: Sequence[Position],
        scenarios: Sequence[Scenario],
        settings: Settings,
    ) -> None:
        if not positions:
            raise InvalidInput("positions", "needs at least one position")
        self._positions, self._scenarios, self.settings = positions, scenarios, settings
        self._model_of, self._shocked = cache(market.model_of), list[Market]()
        held = {name for position in positions for name in position.names}
        for index, scenario in enumerate(scenarios):
            with _within(f"scenarios.{index}"):
                self._shocked.append(market.under(scenario, held))
        alike: defaultdict[tuple[tuple[str, ...], float], list[int]] = defaultdict(list)
        for index, position in enumerate(positions):
            with _within(f"positions.{index}"):
                model = self._model_of(position.names)
            with _within(f"positions.{index}.payoff"):
                position.payoff.check(model)
            alike[position.names, position.payoff.maturity].append(index)
        self._settings_of = {names: self._settings_for(names) for names, _ in alike}
        for name in settings.greeks:
            if not any(name in each.greeks for each in self._settings_of.values()):
                with_greeks(self._model_of(positions[0].names), [name])  # which says why
        self._waiting = deque(
            run[at : at + _LOT] for run in alike.values() for at in range(0, len(run), _LOT)
        )
        self._live: list[_Lot] = []
        self._ledger = Ledger(scenarios)

    def _settings_for(self, names: tuple[str, ...]) -> Settings:
        """With the Greeks that these assets have."""
        model, kept = self._model_of(names), []
        for name in self.settings.greeks:
            with suppress(InvalidInput):
                with_greeks(model, [name])
                kept.append(name)
        return replace(self.settings.resolved(model), greeks=kept, costly_greek_floor=_GREEK_FLOOR)

    def _start(self, indices: list[int]) -> _Lot:
        positions, names = (
            {i: self._positions[i] for i in indices},
            self._positions[indices[0]].names,
        )
        shocked = {
            index: self._shocked[index].model_of(names)
            for index, scenario in enumerate(self._scenarios)
            if scenario.moves(names)
        }
        return _Lot(positions, self._model_of(names), shocked, self._settings_of[names])

    def next_round(self) -> Iterator[Submission] | None:
        each = 1 + len(self.settings.greeks) + len(self._scenarios)
        while self._live or self._waiting:
            room = min(_WAVE, _MOST_LIVE - each * sum(len(lot.positions) for lot in self._live))
            if all(lot.has_estimate for lot in self._live):
                while self._waiting and room > 0:
                    room -= each * len(self._waiting[0])
                    self._live.append(self._start(self._waiting[0]))
                    self._waiting.popleft()
            rounds = []
            for lot in self._live.copy():
                if (submissions := next(lot.rounds, None)) is None:
                    lot.enter_in(self._ledger)
                    self._live.remove(lot)
                else:
                    rounds.append(submissions)
            if rounds:
                return chain.from_iterable(rounds)
        return None

    @property
    def has_estimate(self) -> bool:
        return not self._waiting and all(lot.has_estimate for lot in self._live)

    def fraction_done(self) -> float:
        return min(len(self._ledger.holdings) / len(self._positions), 0.99)

    def result(self, elapsed_seconds: float) -> Risk:
        if not self.has_estimate:
            raise OutOfTime
        ledger = self._ledger.copy()
        for lot in self._live:
            lot.enter_in(ledger)
        return ledger.risk(self.settings.seed, elapsed_seconds)
