"""Heston's stochastic volatility model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from engine.core.errors import check_number
from engine.core.plausibility import doubt_sigma, doubt_variance
from engine.core.results import Notice
from engine.market.curves import Rate
from engine.market.forward import Dividend
from engine.models.shares import Share
from engine.schemes.heston import HestonScheme
from engine.schemes.milstein import HestonMilstein
from engine.schemes.qe import QuadraticExponential

_SCHEMES: dict[str, type[HestonScheme]] = {"qe": QuadraticExponential, "milstein": HestonMilstein}
_VARIANCE = ("v0", "kappa", "theta", "sigma")


@dataclass(frozen=True, kw_only=True)
class Heston(Share):
    """dS = (r - q) S dt + √v S dw1 and dv = κ(θ - v) dt + σ√v dw2, with corr(w1, w2) = ρ.

    `v0` and `theta` are variances a year. `r` and `q` are continuously compounded decimals, or
    `Curve`s. With cash `dividends`, the equation is that of the price less their value. That is
    the value of them all or, if `dividend_model` is `escrowed`, of those up to a payoff's maturity.
    """

    s0: float
    v0: float
    r: Rate
    q: Rate = 0.0
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0
    dividends: Sequence[Dividend] = ()
    dividend_model: str | None = None

    def __post_init__(self) -> None:
        self._check_market()
        for name in _VARIANCE:
            check_number(name, getattr(self, name), 0)
        check_number("rho", self.rho, -1, 1)

    def scheme(self, name: str, *, conditional: bool = False) -> HestonScheme:
        return _SCHEMES[name](
            factor0=self.v0,
            conditional=conditional,
            carry=self.forward.carry,
            kappa=self.kappa,
            theta=self.theta,
            sigma=self.sigma if self.v0 or self.kappa * self.theta else 0.0,  # v stays at 0
            rho=self.rho,
        )

    def more_volatile(self, rise: float) -> Self:
        v0, theta = (v + rise * (2 * math.sqrt(v) + rise) for v in (self.v0, self.theta))
        return self.changed(v0=max(v0, 0.0), theta=max(theta, 0.0))

    def _faster_variance(self, pace: float) -> dict[str, float]:
        return {name: pace * getattr(self, name) for name in _VARIANCE}

    def volatility_doubts(self, field: str) -> Iterator[Notice]:
        yield from doubt_variance(f"{field}.v0", self.v0)
        yield from doubt_variance(f"{field}.theta", self.theta)
        yield from doubt_sigma(f"{field}.sigma", self.sigma)

    def notices(self, scheme: str) -> list[Notice]:
        feller = self.scheme(scheme).feller
        if scheme != "milstein" or feller >= 1:
            return []
        message = (
            f"2·kappa·theta/sigma² is {feller:.3g}, below 1, so the variance reaches zero and the "
            "Milstein scheme converges slowly. Use the scheme 'qe'."
        )
        return [Notice("feller", message)]
