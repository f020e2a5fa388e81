"""Request bodies, and the engine jobs that they stand for."""

from abc import abstractmethod
from functools import partial
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from app.schemas.base import (
    Flag,
    Int64,
    Many,
    Money,
    Named,
    Number,
    Numeric,
    Whole,
    number,
    place_of,
    within,
)
from app.schemas.contract import Contract
from app.schemas.job import JobRequest
from app.schemas.models import Model
from app.schemas.payoffs import FIELDS_OF, Payoff
from app.schemas.spelling import name_meant
from app.schemas.times import Clock
from engine import InvalidInput
from engine.hosting import (
    DEFAULT_SAMPLES,
    LEAST_GREEK_TOLERANCE,
    MAX_SEED,
    Convergence,
    Job,
    Pricing,
    Settings,
    Solving,
    accuracy,
    checked_seed,
)
from engine.hosting import Model as EngineModel
from engine.hosting import Payoff as EnginePayoff

T = TypeVar("T")

MAX_PAYOFFS = 1000
MAX_BATCH_DATES = 2_000_000
_OUTPUTS_A_PLACE = 100
MOST_RELATIVE = 0.2
_UNGUESSED = {"strike": 0.0, "barrier": 1e-12, "knock_in_barrier": 0.0}  # valid, and no guess

GreekName = Literal[
    "delta",
    "gamma",
    "d_v0",
    "d_r",
    "d_maturity",
    "d_kappa",
    "d_theta",
    "d_sigma",
    "d_rho",
    "vega",
    "theta",
    "rho",
    "d_correlation",
]
Epsilon = Annotated[float, Field(ge=1e-30, le=1e15), Numeric]


def _fraction_of_size(value: object) -> float:
    if (fraction := number(value)) > MOST_RELATIVE:
        raise ValueError(f"is a fraction; write {fraction / 100:g} for {fraction:g}%")
    return fraction


RelativeEpsilon = Annotated[
    float, Field(ge=1e-15, le=MOST_RELATIVE), BeforeValidator(_fraction_of_size)
]
_Prepared = tuple[Job[Any], dict[str, Any]]  # and the defaults that it took


class Seeded(JobRequest):
    scheme: Annotated[Literal["auto", "milstein", "qe"], Named] = Field(
        "auto",
        description="`milstein` is the paper's scheme. `qe` is Andersen's, for Heston models only, "
        "and is what `auto` picks for them.",
    )
    seed: Annotated[Int64, Field(ge=0, le=MAX_SEED), Whole] | None = Field(
        None, description="Fixes the random numbers. Drawn if absent, and returned."
    )


class SimulationRequest(Seeded):
    model: Model

    @classmethod
    def _mends(cls, unknown: list[str], known: dict[str, Any]) -> dict[str, str]:
        """A flat body is told which of its keys go where."""
        mends = {}
        for part in ("model", "payoff"):
            if part in cls.model_fields and part not in known:
                places = {key: place_of(key, besides=cls.home) for key in unknown}
                own = {key: at[1] for key, at in places.items() if at and at[0] == f"in '{part}'"}
                if keys := [
                    k if k == name else f"{k} (as {name})"
                    for k, name in own.items()
                    if name != "type"
                ]:
                    mends[part] = (
                        f"is required: an object with its own type, and your {', '.join(keys)}"
                    )
                    unknown = [key for key in unknown if key not in own and key != "type"]
        return mends | super()._mends(unknown, known)

    def prepared(self, time_limit: float) -> tuple[Self, Job[Any]]:
        clock = Clock(self.valuation_date, self.day_count)
        model, seed = within("model", partial(self.model.build, clock)), checked_seed(self.seed)
        common = {
            "time_limit": time_limit,
            "scheme": model.choose_scheme(self.scheme),
            "seed": seed,
        }
        job, defaults = self._job(model, clock, seed, time_limit)
        return self.model_copy(update=common | defaults), job

    @abstractmethod
    def _job(self, model: EngineModel, clock: Clock, seed: int, seconds: float) -> _Prepared: ...


class Accuracy(Seeded):
    epsilon: Epsilon | None = Field(
        None,
        description="Target root-mean-square error of the price, in the price's own unit. It "
        "covers sampling and discretisation error together. Give this or `relative_epsilon`.",
    )
    relative_epsilon: RelativeEpsilon | None = Field(
        None,
        description="The same, as a fraction of the payoff's `notional`, or of its `cash`, or else "
        "of its underlying's spot: 0.0001 is one basis point.",
    )
    estimator: Annotated[Literal["antithetic", "standard", "single_level"], Named] = Field(
        "antithetic",
        description="Multilevel with the antithetic twin, multilevel without it, or plain Monte "
        "Carlo.",
    )
    sampling: Annotated[Literal["auto", "sobol", "pseudo"], Named] = Field(
        "auto", description="Scrambled Sobol points, which `auto` picks, or pseudo-random numbers."
    )
    variance_reduction: Flag = Field(
        True,
        description="Use conditioning, parity and control variates where they apply. If false, the "
        "payoff is simulated as written.",
    )

    greeks: Many[Annotated[GreekName, Named]] = Field(
        [],
        max_length=20,
        description="Derivatives of the price. `delta` and `gamma` are by `s0`, `vega` by "
        "volatility, `theta` by calendar time and `rho` by `r`. Each is for one whole unit: "
        "`d_v0` for 1 of variance, `rho` for 100%, `theta` for a year, and `d_maturity` for a "
        "year more, with every fixing and monitoring time stretched in proportion.",
    )
    greek_tolerance: Number = Field(
        0.01,
        ge=LEAST_GREEK_TOLERANCE,
        le=1,
        description="Target RMSE of each Greek as a fraction of its size: 0.01 is 1%. A Greek near "
        "zero counts as a hundredth of the size that it typically has.",
    )

    def settings(self, seed: int) -> Settings:
        return Settings(
            **accuracy(self.epsilon, self.relative_epsilon),
            seed=seed,
            estimator=self.estimator,
            scheme=self.scheme,
            sampling=self.sampling,
            variance_reduction=self.variance_reduction,
            greeks=self.greeks,
            greek_tolerance=self.greek_tolerance,
        )


class PricingRequest(Accuracy, SimulationRequest):
    pass


class ManyContracts(JobRequest):
    """What it takes of the server grows with its contracts."""

    @property
    @abstractmethod
    def _contracts(self) -> list[Payoff]: ...

    @property
    @abstractmethod
    def _outputs_of_each(self) -> int: ...

    @property
    def _outputs(self) -> int:
        return len(self._contracts) * self._outputs_of_each

    @property
    def places(self) -> int:
        return 1 + self._outputs // _OUTPUTS_A_PLACE

    @property
    def closing_seconds(self) -> float:
        dates = sum(contract.dates for contract in self._contracts)
        return 7e-4 * len(self._contracts) + 5e-5 * self._outputs + 1.5e-6 * dates

    def _listed(self, field: str, each: str, clock: Clock) -> list[Payoff]:
        """`each` names a contract, given its index."""
        contracts: list[Any] = [
            within(each.format(index), partial(contract.listed, clock))
            for index, contract in enumerate(self._contracts)
        ]
        if sum(contract.dates for contract in contracts) * self._outputs_of_each > MAX_BATCH_DATES:
            message = (
                f"have over {MAX_BATCH_DATES:,} fixing and monitoring times in all, where each "
                "Greek or scenario counts them again; split the batch"
            )
            raise InvalidInput(field, message)
        return contracts


class PriceRequest(PricingRequest):
    """One price to a target accuracy."""

    payoff: Payoff

    def _job(self, model: EngineModel, clock: Clock, seed: int, seconds: float) -> _Prepared:
        contract, payoff = _built("payoff", self.payoff, clock)
        job = Pricing(model, [payoff], self.settings(seed), "payoff")
        return job, {"sampling": job.settings.sampling, "payoff": contract.filled(model)}


class SolveRequest(PricingRequest):
    """The value of one term at which the price is the target."""

    payoff: Payoff
    solve_for: str = Field(
        max_length=40,
        description="A number of the payoff, such as `coupon`, `strike` or `knock_in_barrier`. The "
        "payoff's own value of it, if given, is the first guess.",
    )
    target: Money = Field(description="The price to reach: a note's notional, for par.")

    @model_validator(mode="before")
    @classmethod
    def _with_a_guess(cls, data: Any) -> Any:
        """A term that is required may be left out, if it is the one to find."""
        if not (isinstance(data, dict) and isinstance(payoff := data.get("payoff"), dict)):
            return data
        field = data.get("solve_for")
        own = FIELDS_OF.get(name_meant(str(payoff.get("type")), FIELDS_OF) or "", ())
        if (
            isinstance(field, str)
            and field in _UNGUESSED
            and field in own
            and payoff.get(field) is None
        ):
            return data | {"payoff": payoff | {field: _UNGUESSED[field]}}
        return data

    def _job(self, model: EngineModel, clock: Clock, seed: int, seconds: float) -> _Prepared:
        contract, payoff = _built("payoff", self.payoff, clock)
        job = Solving(model, payoff, self.settings(seed), self.solve_for, self.target)
        return job, {"sampling": job.settings.sampling, "payoff": contract.filled(model)}


class BatchRequest(ManyContracts, PricingRequest):
    """Many payoffs under one model, each to the same target accuracy."""

    payoffs: Many[Payoff] = Field(
        min_length=1,
        max_length=MAX_PAYOFFS,
        description="The contracts. Those with the same maturity and dates share their paths. "
        f"They may have {MAX_BATCH_DATES:,} fixing and monitoring times in all, where each Greek "
        "counts them again.",
    )

    @property
    def _contracts(self) -> list[Payoff]:
        return self.payoffs

    @property
    def _outputs_of_each(self) -> int:
        return 1 + len(self.greeks)

    def _job(self, model: EngineModel, clock: Clock, seed: int, seconds: float) -> _Prepared:
        contracts = self._listed("payoffs", "payoffs.{}", clock)
        payoffs = [
            _built(f"payoffs.{i}", contract, clock)[1] for i, contract in enumerate(contracts)
        ]
        job = Pricing(model, payoffs, self.settings(seed), "payoffs.{}")
        filled = [contract.filled(model) for contract in contracts]
        return job, {"sampling": job.settings.sampling, "payoffs": filled}


class StudyRequest(SimulationRequest):
    """The paper's convergence study, with pseudo-random numbers and the payoff as written."""

    payoff: Payoff
    max_level: Annotated[int, Field(ge=2, le=16), Whole] | None = Field(
        None,
        description="The finest level measured, of about 2^max_level steps. 7 if absent, or more "
        "where a payoff's dates need it.",
    )
    samples: Annotated[int, Field(ge=100, le=10**8), Whole] = Field(
        DEFAULT_SAMPLES, description="Number of samples on each level."
    )
    epsilons: Many[Epsilon] | None = Field(
        None,
        min_length=1,
        max_length=12,
        description="Target RMSEs to run each estimator at, in the price's unit. If absent, four "
        "from about 0.5% to 0.05% of the spot.",
    )

    def _job(self, model: EngineModel, clock: Clock, seed: int, seconds: float) -> _Prepared:
        contract, payoff = _built("payoff", self.payoff, clock)
        job = Convergence(
            model,
            payoff,
            scheme=self.scheme,
            seed=seed,
            max_level=self.max_level,
            samples=self.samples,
            epsilons=self.epsilons,
            seconds=seconds,
        )
        return job, {
            "payoff": contract.filled(model),
            "max_level": job.max_level,
            "epsilons": job.epsilons,
        }


def _built(field: str, contract: Contract, clock: Clock) -> tuple[Contract, EnginePayoff]:
    listed = within(field, partial(contract.listed, clock))
    return listed, within(field, partial(listed.build, clock))
