"""A book's results: each position's, and their sums."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from engine.core.error_parts import ErrorParts
from engine.core.results import Estimate, Greek, Notice, Totals
from engine.jobs.book import Position, Scenario
from engine.jobs.revaluation import Change

_MOST_NAMED = 20


@dataclass(frozen=True)
class ProfitAndLoss:
    id: str | None
    pnl: float
    rmse: float


@dataclass(frozen=True, kw_only=True)
class Holding(Estimate):
    """`price`, its errors and its Greeks are for one unit. `value` and `scenarios` are for all."""

    asset: str | Sequence[str]
    quantity: float
    value: float
    value_rmse: float
    scenarios: tuple[ProfitAndLoss, ...]


@dataclass(frozen=True, kw_only=True)
class Risk(Totals):
    """The outcome of `risk`. A Greek of a whole trade on several assets counts under its first."""

    positions: tuple[Holding, ...]
    value: float
    rmse: float
    converged: bool
    net_greeks: Mapping[str, Mapping[str, Greek]]
    scenarios: tuple[ProfitAndLoss, ...]
    warnings: tuple[Notice, ...]


class Valued(NamedTuple):
    """One unit of a position."""

    estimate: Estimate
    changes: Mapping[int, Change]  # by scenario, of those that move it
    wanted: Sequence[tuple[str, int | None]]  # its Greeks, each with its asset's row if it has one


class _Sum(NamedTuple):
    value: float = 0.0
    error: ErrorParts = ErrorParts()


@dataclass
class Ledger:
    """Positions are added as they are valued, and their errors' parts are then dropped."""

    scenarios: Sequence[Scenario]
    holdings: dict[int, Holding] = field(default_factory=dict)
    sums: dict[Hashable, _Sum] = field(default_factory=dict)  # None, a scenario, or asset and Greek
    lacking: set[Hashable] = field(default_factory=set)
    cost: int = 0

    def copy(self) -> "Ledger":
        return Ledger(
            self.scenarios, dict(self.holdings), dict(self.sums), set(self.lacking), self.cost
        )

    def add(self, index: int, position: Position, valued: Valued) -> None:
        estimate, quantity = valued.estimate, position.quantity
        terms: dict[Hashable, _Sum] = {None: _Sum(estimate.price, estimate.error_parts)}
        terms |= {key: _Sum(each.value, each.error) for key, each in valued.changes.items()}
        for name, row in valued.wanted:
            greeks = estimate.greeks if row is None else (estimate.asset_greeks or ())[row]
            if greek := (greeks or {}).get(name):
                terms[position.names[row or 0], name] = _Sum(greek.value, greek.error_parts)
            else:
                self.lacking.add((position.names[row or 0], name))
        for key, term in terms.items():
            value, error = self.sums.get(key, _Sum())
            self.sums[key] = _Sum(value + quantity * term.value, error.plus(quantity, term.error))

        warnings = tuple(dict.fromkeys((*estimate.warnings, *self._warnings(valued.changes))))
        converged = estimate.converged and all(each.converged for each in valued.changes.values())
        self.holdings[index] = Holding(
            **vars(replace(_without_parts(estimate), warnings=warnings, converged=converged)),
            asset=position.asset,
            quantity=quantity,
            value=quantity * estimate.price,
            value_rmse=abs(quantity) * estimate.rmse,
            scenarios=self._profits(terms, quantity),
        )

    def _warnings(self, changes: Mapping[int, Change]) -> Iterator[Notice]:
        yield from (warning for change in changes.values() for warning in change.warnings)
        missed = (index for index in sorted(changes) if not changes[index].converged)
        if names := [self.scenarios[index].id or str(index) for index in missed]:
            message = f"Short of epsilon under {_listed(names)}. Raise time_limit or epsilon."
            yield Notice("scenario_accuracy", message)

    def _profits(self, sums: Mapping[Hashable, _Sum], quantity: float) -> tuple[ProfitAndLoss, ...]:
        found = ((each.id, sums.get(index, _Sum())) for index, each in enumerate(self.scenarios))
        return tuple(
            ProfitAndLoss(name, quantity * value + 0.0, abs(quantity) * error.rmse)
            for name, (value, error) in found
        )

    def risk(self, seed: int, elapsed_seconds: float) -> Risk:
        """A net Greek that any position lacks is left out, since its sum would mislead."""
        holdings = tuple(self.holdings[index] for index in range(len(self.holdings)))
        net_greeks: dict[str, dict[str, Greek]] = {}
        for key, (value, error) in self.sums.items():
            if isinstance(key, tuple) and key not in self.lacking:
                net_greeks.setdefault(key[0], {})[key[1]] = Greek(value, error.rmse)
        short = [each.id or str(index) for index, each in enumerate(holdings) if not each.converged]
        message = (
            f"The totals are in doubt, as {len(short):,} of the positions did not converge. Their "
            f"own warnings say why. By id, or else counted from 0, they are {_listed(short)}."
        )
        return Risk(
            positions=holdings,
            value=self.sums[None].value,
            rmse=self.sums[None].error.rmse,
            converged=not short,
            net_greeks=dict(sorted(net_greeks.items())),
            scenarios=self._profits(self.sums, 1.0),
            warnings=(Notice("unconverged_positions", message),) * bool(short),
            seed=seed,
            cost=self.cost,
            elapsed_seconds=elapsed_seconds,
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)


def _without_parts(estimate: Estimate) -> Estimate:
    def plain(greeks: Mapping[str, Greek]) -> dict[str, Greek]:
        return {name: Greek(greek.value, greek.rmse) for name, greek in greeks.items()}

    return replace(
        estimate,
        error_parts=ErrorParts(),
        greeks=estimate.greeks and plain(estimate.greeks),
        asset_greeks=estimate.asset_greeks and tuple(map(plain, estimate.asset_greeks)),
    )
