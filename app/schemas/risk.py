"""A book's request and its response."""

from functools import partial
from typing import Annotated, Any, Self, get_args

from pydantic import BeforeValidator, Field

import engine
from app.schemas.base import (
    Correlation,
    Many,
    Money,
    Schema,
    by_form,
    by_type,
    form,
    number,
    within,
)
from app.schemas.models import BlackScholes, Heston, LocalVolatility
from app.schemas.payoffs import Payoff
from app.schemas.requests import MAX_PAYOFFS, Accuracy, ManyContracts
from app.schemas.responses import ECHO, Body, Estimate, Greek, Notice, Totals
from app.schemas.times import Clock
from engine import InvalidInput
from engine.hosting import MAX_ASSETS, Job, Valuing, checked_seed

MAX_MARKET_ASSETS, MAX_SCENARIOS = 64, 200
MAX_REVALUATIONS = 50_000  # positions times scenarios

Name = Annotated[str, Field(min_length=1, max_length=64, coerce_numbers_to_str=True)]
_Stocks = Heston | BlackScholes | LocalVolatility


def _fitted_model(value: object) -> object:
    """All that a calibration returned stands for its model."""
    return value["model"] if isinstance(value, dict) and "model" in value else value


Stock = Annotated[
    _Stocks,
    Field(discriminator="type"),
    by_type(*get_args(_Stocks)),
    BeforeValidator(_fitted_model),
]


def _shock(low: float, high: float, example: str) -> BeforeValidator:
    def checked(value: object) -> float:
        if not low <= (shock := number(value)) <= high:
            raise ValueError(f"must be a decimal from {low:g} to {high:g}: {example}")
        return shock

    return BeforeValidator(checked)


class PairCorrelation(Schema):
    """Of two assets' price drivers."""

    assets: Many[Name] = Field(min_length=2, max_length=2, description="Their names.")
    value: Correlation = Field(description="From -1 to 1.")


class Market(Schema):
    """Named assets, each under a model of its own."""

    assets: dict[Name, Stock] = Field(
        min_length=1,
        max_length=MAX_MARKET_ASSETS,
        description="By name, a model of one stock, such as `/calibrate` returns.",
    )
    correlations: Many[PairCorrelation] = Field(
        [],
        max_length=MAX_MARKET_ASSETS**2,
        description="Needed for each pair of assets that one position has.",
    )

    def build(self, clock: Clock) -> engine.Market:
        assets = {
            name: within(f"assets.{name}", partial(model.build, clock))
            for name, model in self.assets.items()
        }
        pairs: dict[tuple[str, str], float] = {}
        for index, each in enumerate(self.correlations):
            if pairs.setdefault((each.assets[0], each.assets[1]), each.value) != each.value:
                message = f"gives {' and '.join(each.assets)} twice; keep one value"
                raise InvalidInput(f"correlations.{index}", message)
        return engine.Market(assets=assets, correlations=pairs)


class Position(Schema):
    """So many units of one contract."""

    asset: Annotated[
        Annotated[Name, form("one")]
        | Annotated[Many[Name], Field(min_length=1, max_length=MAX_ASSETS), form("each")],
        by_form(lambda value: "each" if isinstance(value, list) else "one"),
    ] = Field(
        description="A name in the market, or several. Such a trade is discounted at its first "
        "asset's `r`."
    )
    quantity: Money = Field(1.0, description="Negative for a short position.")
    payoff: Payoff

    def build(self, clock: Clock) -> engine.Position:
        """Its payoff must be `listed`."""
        payoff = within("payoff", partial(self.payoff.build, clock))
        return engine.Position(asset=self.asset, quantity=self.quantity, payoff=payoff)


class Scenario(Schema):
    """A shock to the market. Contracts keep their terms, as for `delta`."""

    id: Annotated[str, Field(max_length=200, coerce_numbers_to_str=True)] | None = Field(
        None, description="Any text. The result repeats it."
    )
    spot: Annotated[float, Field(ge=-0.99, le=1), _shock(-0.99, 1, "-0.1 is a fall of 10%")] = (
        Field(0.0, description="The spot moves by this fraction: -0.1 is a fall of 10%.")
    )
    volatility: Annotated[float, Field(ge=-0.9, le=0.9), _shock(-0.9, 0.9, "0.05 is 5 points")] = (
        Field(0.0, description="Volatilities move by this much, as for `vega`, but not below 0.")
    )
    rate: Annotated[
        float, Field(ge=-0.2, le=0.2), _shock(-0.2, 0.2, "0.0025 is 25 basis points")
    ] = Field(0.0, description="Interest rates move by this much, as for `rho`.")
    asset: Name | None = Field(None, description="The asset that moves. All, if absent.")


class RiskRequest(ManyContracts, Accuracy):
    """A book's value, net Greeks and scenarios. The accuracy is for one unit of each position."""

    market: Market = Field(description="The assets, and their correlations.")
    positions: Many[Position] = Field(min_length=1, max_length=MAX_PAYOFFS, description="The book.")
    scenarios: Many[Scenario] = Field(
        [],
        max_length=MAX_SCENARIOS,
        description=f"Positions times scenarios may be at most {MAX_REVALUATIONS:,}.",
    )

    @property
    def _contracts(self) -> list[Payoff]:
        return [position.payoff for position in self.positions]

    @property
    def _outputs_of_each(self) -> int:
        return 1 + len(self.greeks) + len(self.scenarios)

    def prepared(self, time_limit: float) -> tuple[Self, Job[Any]]:
        if len(self.positions) * len(self.scenarios) > MAX_REVALUATIONS:
            message = f"times the positions are over {MAX_REVALUATIONS:,}; split the scenarios"
            raise InvalidInput("scenarios", message)
        clock, seed = Clock(self.valuation_date, self.day_count), checked_seed(self.seed)
        market = within("market", partial(self.market.build, clock))
        contracts = self._listed("positions", "positions.{}.payoff", clock)
        listed = [
            position.model_copy(update={"payoff": contract})
            for position, contract in zip(self.positions, contracts, strict=True)
        ]
        positions = [
            within(f"positions.{index}", partial(each.build, clock))
            for index, each in enumerate(listed)
        ]
        scenarios = [engine.Scenario(**dict(each)) for each in self.scenarios]
        job = Valuing(market, positions, scenarios, self.settings(seed))
        update = {"time_limit": time_limit, "seed": seed, "positions": listed}
        return self.model_copy(update=update), job


class ProfitAndLoss(Body):
    id: str | None = Field(description="The scenario's.")
    pnl: float = Field(description="The value in the scenario, less the value now.")
    rmse: float = Field(description="Its estimated root-mean-square error.")


class Holding(Estimate):
    """The price, its errors and its Greeks are for one unit."""

    asset: str | list[str] = Field(description="The position's.")
    quantity: float = Field(description="The position's.")
    value: float = Field(description="`quantity` times `price`.")
    value_rmse: float = Field(description="Its estimated root-mean-square error.")
    scenarios: list[ProfitAndLoss] = Field(description="For the whole position.")


class BookTotals(Totals):
    value: float = Field(description="The sum of the positions' values.")
    rmse: float = Field(
        description="Its estimated root-mean-square error. It allows for positions that share "
        "random numbers, and for biases that add."
    )
    converged: bool = Field(description="True only if every position and scenario has.")
    net_greeks: dict[str, dict[str, Greek]] = Field(
        description="By asset, and then by name. One that belongs to a whole trade on several "
        "assets, such as `theta`, counts under its first."
    )
    scenarios: list[ProfitAndLoss] = Field(description="For the whole book, in the same order.")
    warnings: list[Notice] = Field(description="About the totals. Each position has its own.")
    positions: list[Holding] = Field(description="One for each position, in the same order.")


class RiskResponse(BookTotals):
    request: RiskRequest = Field(description=ECHO)

    @classmethod
    def of(cls, request: RiskRequest, risk: engine.Risk) -> Self:
        return cls(**vars(risk), request=request)
