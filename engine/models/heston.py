"""Heston's stochastic volatility model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.analytic.laws import LogLaw, Tail
from engine.analytic.riccati import Affine
from engine.core.arrays import Floats, capped_exp
from engine.core.errors import check_number, check_positive
from engine.core.grid import Averaging
from engine.core.plausibility import doubt_rate, doubt_sigma, doubt_variance, doubt_years
from engine.core.results import Notice
from engine.models.base import Model, Reader, Underlying, check_no_selection
from engine.schemes.heston import HestonScheme, decayed
from engine.schemes.milstein import HestonMilstein
from engine.schemes.qe import QuadraticExponential

_SCHEMES: dict[str, type[HestonScheme]] = {"qe": QuadraticExponential, "milstein": HestonMilstein}


@dataclass(frozen=True, kw_only=True)
class Heston(Model):
    """dS = (r - q) S dt + √v S dw1 and dv = κ(θ - v) dt + σ√v dw2, with corr(w1, w2) = ρ.

    `v0` and `theta` are variances a year. `r` and `q` are continuously compounded decimals.
    Prices are discounted at `r` from maturity.
    """

    s0: float
    v0: float
    r: float
    q: float = 0.0
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0

    schemes: ClassVar[tuple[str, ...]] = tuple(_SCHEMES)

    def __post_init__(self) -> None:
        check_positive("s0", self.s0)
        for name in ("v0", "kappa", "theta", "sigma"):
            check_number(name, getattr(self, name), 0)
        for name in ("r", "q"):
            check_number(name, getattr(self, name))
        check_number("rho", self.rho, -1, 1)

    def scheme(self, name: str, *, conditional: bool = False) -> HestonScheme:
        return _SCHEMES[name](
            factor0=self.v0,
            conditional=conditional,
            carry=self.r - self.q,
            kappa=self.kappa,
            theta=self.theta,
            sigma=self.sigma if self.v0 or self.kappa * self.theta else 0.0,  # v stays at 0
            rho=self.rho,
        )

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> "Stock":
        check_no_selection(name, weights)
        return self.stock(Growth())

    @property
    def stocks(self) -> Sequence["Stock"]:
        return (self.underlying(),)

    def stock(self, reader: Reader) -> "Stock":
        return Stock(model=self, reader=reader, today=self.s0, scale=self.s0, positive=True)

    def discount(self, maturity: float) -> float:
        return math.exp(-self.r * maturity)

    def integrated_variance(self, horizon: float) -> float:
        """E ∫v dt."""
        memory = min(decayed(self.kappa, horizon), horizon)
        return self.v0 * memory + self.theta * (horizon - memory)

    def doubts(self, maturity: float) -> Iterator[Notice]:
        yield from self.asset_doubts("model")
        yield from doubt_rate("model.r", self.r)
        yield from doubt_years("maturity", maturity)

    def asset_doubts(self, field: str) -> Iterator[Notice]:
        yield from doubt_variance(f"{field}.v0", self.v0)
        yield from doubt_variance(f"{field}.theta", self.theta)
        yield from doubt_sigma(f"{field}.sigma", self.sigma)
        yield from doubt_rate(f"{field}.q", self.q)

    def notices(self, scheme: str) -> list[Notice]:
        feller = self.scheme(scheme).feller
        if scheme != "milstein" or feller >= 1:
            return []
        message = (
            f"2·kappa·theta/sigma² is {feller:.3g}, below 1, so the variance reaches zero and the "
            "Milstein scheme converges slowly. Use the scheme 'qe'."
        )
        return [Notice("feller", message)]


@dataclass(frozen=True)
class Growth(Reader):
    """A price over today's, from its logarithm. `row` picks one of several assets."""

    row: int | None = None
    work: ClassVar[float] = 7.0

    def __call__(self, x: Floats) -> Floats:
        return capped_exp(self.log(x))

    def log(self, x: Floats) -> Floats:
        return x if self.row is None else x[self.row]


@dataclass(frozen=True, kw_only=True)
class Stock(Underlying):
    """One asset that follows Heston's model."""

    model: Heston

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        model = self.model
        deviation = math.sqrt(model.integrated_variance(horizon))
        if deviation == 0:
            return 0.0
        # Far out, the log-price has an exponential tail whose scale is about σT/π.
        tail = model.sigma * decayed(model.kappa, horizon) / math.pi
        growth = math.exp(max(0.0, (model.r - model.q) * horizon))
        return growth * min(2.0, deviation * (abs(model.rho) if conditional else 1) + tail)

    def mean(self, averaging: Averaging) -> float:
        carry, schedule = self.model.r - self.model.q, averaging.schedule
        if averaging.weights is None:
            return decayed(-carry, schedule.horizon) / schedule.horizon
        return float(np.sum(np.exp(carry * np.array(schedule.dates)) * averaging.weights))

    def law(self, averaging: Averaging, *, geometric: bool) -> LogLaw | None:
        return self.geometric_law(averaging) if geometric or averaging.is_single_date else None

    def geometric_law(self, averaging: Averaging) -> LogLaw:
        model = self.model
        dynamics = Affine(
            v0=model.v0,
            inflow=model.kappa * model.theta,
            kappa=model.kappa,
            sigma=model.sigma,
            rho=model.rho,
            carry=model.r - model.q,
            convexity=0.5,
        )
        return LogLaw(dynamics, averaging)

    def tail(self, horizon: float) -> Tail:
        return self.geometric_law(Averaging.at(horizon)).tail

    @property
    def assets(self) -> Sequence["Stock"]:
        return (self,)
