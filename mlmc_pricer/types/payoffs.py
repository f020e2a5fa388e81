"""The keys of each payoff."""

from typing import Literal, Required, TypeAlias, TypedDict

from mlmc_pricer.types.values import Dates, Many, Schedule, Time


class _Contract(TypedDict, total=False):
    maturity: Required[Time]
    payment: Time | None
    funding_spread: float
    id: str | None


class _OnUnderlying(_Contract, total=False):
    underlying: Literal["min", "max", "basket"] | None
    basket_weights: Many[float] | None


class _Knock(_OnUnderlying, total=False):
    barrier: Required[float | Many[float]]
    monitoring: Dates | None
    touched: bool
    window: Many[Time] | None


class European(_OnUnderlying, total=False):
    type: Required[Literal["european"]]
    option: Required[Literal["call", "put", "forward", "cosine"]]
    strike: float | None


class American(_OnUnderlying, total=False):
    type: Required[Literal["american"]]
    option: Required[Literal["call", "put"]]
    strike: Required[float]
    exercise: Dates | None


class Asian(_OnUnderlying, total=False):
    type: Required[Literal["asian"]]
    option: Required[Literal["call", "put", "forward", "cosine"]]
    strike: float | None
    average: Literal["arithmetic", "geometric"]
    fixings: Dates | None
    past_fixings: Many[float] | None
    weights: Many[float] | None
    strike_type: Literal["fixed", "floating"]
    past_average: float | None
    past_years: float | None


class Digital(_OnUnderlying, total=False):
    type: Required[Literal["digital"]]
    option: Required[Literal["call", "put"]]
    strike: Required[float]
    cash: float


class Barrier(_Knock, total=False):
    type: Required[Literal["barrier"]]
    option: Required[Literal["call", "put"]]
    strike: Required[float]
    kind: Required[Literal["up_out", "up_in", "down_out", "down_in", "double_out", "double_in"]]
    rebate: float
    rebate_at: Literal["touch", "maturity"]


class Touch(_Knock, total=False):
    type: Required[Literal["touch"]]
    option: Required[Literal["one_touch", "no_touch"]]
    kind: Required[Literal["up", "down", "double"]]
    cash: float
    pay_at: Literal["touch", "maturity"]


class Lookback(_Contract, total=False):
    type: Required[Literal["lookback"]]
    option: Required[Literal["call", "put"]]
    strike: float | None
    monitoring: Dates | None
    past_extreme: float | None


class ForwardStart(_Contract, total=False):
    type: Required[Literal["forward_start"]]
    option: Required[Literal["call", "put"]]
    start: Required[Time]
    moneyness: float


class Cliquet(_Contract, total=False):
    type: Required[Literal["cliquet"]]
    resets: Required[Dates]
    local_floor: float | None
    local_cap: float | None
    global_floor: float | None
    global_cap: float | None
    notional: float
    past_returns: Many[float] | None
    last_reset_price: float | None


class Variance(_Contract, total=False):
    type: Required[Literal["variance"]]
    option: Required[Literal["forward", "call", "put"]]
    strike: Required[float]
    measure: Literal["variance", "volatility"]
    notional: float
    observations: Dates | None
    past_variance: float | None
    past_years: float | None
    annualisation: float | None
    past_observations: int | None
    cap: float | None
    start: Time


class Autocallable(_OnUnderlying, total=False):
    type: Required[Literal["autocallable"]]
    observations: Required[Dates]
    notional: float
    initial: float | Many[float] | None
    coupon: float | Many[float]
    autocall_barrier: float | Many[float | None] | Literal["none"]
    coupon_barrier: float | Many[float | None] | None
    memory: bool
    missed_coupons: int
    knock_in_barrier: float | None
    knock_in_monitoring: Dates | None
    knocked_in: bool
    put_strike: float
    put_gearing: float | None
    protection: float
    bonus: float
    participation: float
    upside_strike: float
    upside_cap: float | None
    payments: str | Many[Time] | None
    missed_amount: float | None
    issuer_call: bool | Many[Time] | Schedule


Payoff: TypeAlias = (
    European
    | American
    | Asian
    | Digital
    | Barrier
    | Touch
    | Lookback
    | ForwardStart
    | Cliquet
    | Variance
    | Autocallable
)
