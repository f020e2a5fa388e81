"""Response bodies. Sums of money are in the price's unit, discounted to today."""

from collections.abc import Iterator
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from app.panels import Panel, panels
from app.schemas.base import Int64
from app.schemas.requests import BatchRequest, PriceRequest, SolveRequest, StudyRequest
from engine import BatchResult, Solution, Study
from engine.hosting import IfAsked, only_result


class Body(BaseModel):
    # Pydantic would write a NaN as null; fail instead.
    model_config = ConfigDict(from_attributes=True, allow_inf_nan=False)


class _Grid(Body):
    level: int = Field(description="Index of the grid. Each has about twice the steps of the last.")
    steps: int = Field(description="Time steps on the fine path.")
    samples: Int64 = Field(description="Number of samples.")
    payoff_mean: float = Field(
        description="Mean payoff on this grid less `offset`, in the price's unit."
    )
    payoff_variance: float = Field(description="Its variance, in the price's unit squared.")
    consistency: float | None = Field(
        description="|mean + the payoff mean below - this payoff mean| over 3 times the sum of "
        "their standard errors. Above 1, the levels do not telescope. Null in the first entry."
    )


class Level(_Grid):
    price: float = Field(
        description="The estimate that the sum gives when it stops at this level, in the price's "
        "unit. The last is the price."
    )
    price_error: float = Field(description="Its standard error, in the price's unit.")
    mean: float = Field(
        description="Mean of one sample, in the price's unit: of the payoff in the first entry, "
        "and of the correction in the rest."
    )
    variance: float = Field(description="Variance of one sample, in the price's unit squared.")
    standard_error: float = Field(
        description="Of `mean`, in the price's unit. With Sobol points, from independent "
        "scramblings."
    )
    kurtosis: float | None = Field(description="Of one sample: 3 if normal, null if constant.")
    cost_per_sample: Int64 = Field(description="Time steps in one sample: fine, twin and coarse.")


class Rates(Body):
    """Fitted to the finest corrections, in powers of the step h. Null if they support none."""

    alpha: float | None = Field(description="A correction's mean goes as h^alpha.")
    beta: float | None = Field(description="A correction's variance goes as h^beta.")
    gamma: float | None = Field(description="A correction's cost goes as h^-gamma.")


class Reference(Body):
    price: float = Field(description="The semi-analytic price, in the price's unit.")
    method: str = Field(description="How it was found.")


class Notice(Body):
    code: str = Field(
        description="Stable: `time_limit`, `level_limit`, `precision_limit`, `feller`, "
        "`high_kurtosis`, `inconsistent_levels`, `infinite_variance`, `rare_payoff`, "
        "`schedule_misses_maturity`, `unknown_holidays`, `pending_payment`, `unsettled`, "
        "`exercise_gap`, `scenario_accuracy`, `unconverged_positions`, "
        "`cross_check`, `implausible_input`, `greek_accuracy` or `greek_one_sided`."
    )
    message: str = Field(description="What happened, and what to do.")


class Greek(Body):
    value: float = Field(description="In the price's unit, for one whole unit of the parameter.")
    rmse: float = Field(
        description="In the same unit. It covers sampling, discretisation and the bump."
    )


class Life(Body):
    """How a note may end, under the pricing measure."""

    times: list[float] = Field(
        description="Of the observations still to come, in years from today."
    )
    call_probabilities: list[float] = Field(
        description="The chance of being called on each of them."
    )
    loss_probability: float = Field(description="The chance that it repays less than the notional.")
    expected_life: float = Field(description="The mean time to its call or its maturity, in years.")
    rmse: float = Field(description="The largest estimated error of those chances.")


class Bound(Body):
    value: float = Field(description="In the price's unit.")
    rmse: float = Field(description="Its estimated root-mean-square error.")


class Exercise(Body):
    """Bounds on the price: that under a fitted policy, and the most that a better one could do."""

    lower: Bound = Field(description="For an `american`, the policy's own price.")
    upper: Bound = Field(description="For an issuer's call, the policy's own price.")


class Estimate(Body):
    id: str | None = Field(description="The payoff's, if it has one.")
    price: float = Field(
        description="The simulation's estimate, in the underlying's unit: `offset` plus the "
        "levels' means."
    )
    rmse: float = Field(description="Estimated root-mean-square error, in the price's unit.")
    standard_error: float = Field(description="The sampling part of `rmse`, in the price's unit.")
    bias: float = Field(
        description="The rest, in the price's unit: rmse² = standard_error² + bias²."
    )
    converged: bool = Field(
        description="True only if `rmse` is within epsilon and can be trusted, and every Greek "
        "has met its tolerance."
    )
    greeks: dict[str, Greek] | IfAsked = Field(description="By name. Null if none were asked for.")
    asset_greeks: list[dict[str, Greek]] | IfAsked = Field(
        description="With several assets, the Greeks that belong to each, in the assets' order."
    )
    autocall: Life | IfAsked = Field(description="For an autocallable. Otherwise null.")
    exercise: Exercise | IfAsked = Field(
        description="With `american` or `issuer_call`. Otherwise null. `price` is halfway between "
        "the bounds, and `bias` includes its distance from them."
    )
    implied_volatility: float | None = Field(
        description="Of `price`, for a European call or put on one asset: Black's, on the forward "
        "to maturity. Otherwise null."
    )
    warnings: list[Notice] = Field(description="Empty for a healthy request.")
    reference: Reference | None = Field(
        description="A cross-check where a semi-analytic price exists. It never feeds `price`."
    )
    offset: float = Field(
        description="The part of the price that is known exactly and so not simulated, in the "
        "price's unit. Without variance reduction it is 0, unless it brings the price back "
        "within its no-arbitrage bounds."
    )
    levels: list[Level] = Field(description="The terms of the multilevel sum, coarsest first.")
    rates: Rates = Field(description="Rates of convergence.")

    def named_greeks(self) -> Iterator[tuple[str, Greek]]:
        """An asset's are named as in `delta_0`."""
        yield from (self.greeks or {}).items()
        for asset, greeks in enumerate(self.asset_greeks or ()):
            yield from ((f"{name}_{asset}", greek) for name, greek in greeks.items())


class Totals(Body):
    cost: Int64 = Field(
        description="Time steps over all paths (fine, twin and coarse), pilots included."
    )
    elapsed_seconds: float = Field(description="Wall time from arrival, in seconds.")
    seed: Int64 = Field(description="The seed used.")


ECHO = "The request with every default filled in. Post it again for the same numbers."


class PriceResponse(Totals, Estimate):
    request: PriceRequest = Field(description=ECHO)

    @classmethod
    def of(cls, request: PriceRequest, batch: BatchResult) -> Self:
        return cls(**vars(only_result(batch)), request=request)


class SolveResponse(Totals, Estimate):
    value: float = Field(description="Of the term that was solved for.")
    value_rmse: float = Field(description="Its estimated root-mean-square error.")
    request: SolveRequest = Field(
        description="With every default filled in, and `value` in its payoff."
    )

    @classmethod
    def of(cls, request: SolveRequest, solution: Solution) -> Self:
        payoff = request.payoff.model_copy(update={request.solve_for: solution.value})
        return cls(**vars(solution), request=request.model_copy(update={"payoff": payoff}))


class BatchResponse(Totals):
    results: list[Estimate] = Field(description="One for each payoff, in the same order.")
    request: BatchRequest = Field(description=ECHO)

    @classmethod
    def of(cls, request: BatchRequest, batch: BatchResult) -> Self:
        return cls(**vars(batch), request=request)


class Correction(Body):
    """One sample of a level's correction, or of the payoff on the first level."""

    mean: float = Field(description="In the price's unit.")
    variance: float = Field(description="In the price's unit squared.")
    kurtosis: float | None = Field(description="3 if normal, null if constant.")


class StudyLevel(_Grid):
    standard: Correction = Field(description="Fine less coarse.")
    antithetic: Correction = Field(
        description="The mean of fine and twin less coarse, on the same paths."
    )


class StudyRates(Body):
    standard: Rates = Field(description="Without the twin.")
    antithetic: Rates = Field(description="With the twin.")


class StudyRun(Body):
    epsilon: float = Field(description="Target RMSE, in the price's unit.")
    estimator: str = Field(description="`antithetic`, `standard` or `single_level`.")
    first_level: int = Field(description="The level of the first entry of `samples`.")
    samples: list[Int64] = Field(
        description="Number of samples, by level. `single_level` has one entry."
    )
    cost: Int64 = Field(description="Time steps over all the paths of those samples.")
    random_numbers: Int64 = Field(
        description="Normals drawn for them: the paper's measure of cost."
    )
    projected: bool = Field(
        description="True if worked out from the measured variances, and not run."
    )


class StudyResponse(Totals):
    levels: list[StudyLevel] = Field(description="Each level, coarsest first.")
    rates: StudyRates = Field(description="Rates of convergence.")
    runs: list[StudyRun] = Field(description="For each epsilon, each of the three estimators.")
    warnings: list[Notice] = Field(description="Empty for a healthy request.")
    panels: list[Panel] = Field(
        description="The same figures as the paper's four panels, ready to plot."
    )
    request: StudyRequest = Field(description=ECHO)

    @classmethod
    def of(cls, request: StudyRequest, study: Study) -> Self:
        return cls(**vars(study), panels=panels(study), request=request)


class Progress(Body):
    price: float = Field(description="The estimate so far, in the underlying's unit.")
    rmse: float = Field(description="Its estimated root-mean-square error, in the price's unit.")
    fraction_done: float = Field(description="Estimated fraction of the work done, from 0 to 1.")
    elapsed_seconds: float = Field(description="Wall time from arrival, in seconds.")


class Status(Body):
    status: str = Field(description="`ok` or `ready`.")
