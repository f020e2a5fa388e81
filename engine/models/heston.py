"""Heston's stochastic volatility model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from engine.analytic.riccati import Affine
from engine.core.decay import decayed
from engine.core.errors import check_number
from engine.core.plausibility import warn_of_sigma, warn_of_variance
from engine.core.results import Notice
from engine.market.surface import Surface
from engine.models.equity import ParameterRange, StockModel
from engine.models.local_volatility import check_surface, warn_of_moneyness
from engine.schemes.heston import HestonScheme
from engine.schemes.local import LocalScheme
from engine.schemes.milstein import HestonMilstein
from engine.schemes.qe import QuadraticExponential
from engine.schemes.stock import StockScheme

_SCHEMES: dict[str, type[HestonScheme]] = {"qe": QuadraticExponential, "milstein": HestonMilstein}
_VARIANCE = ("v0", "kappa", "theta", "sigma")
_NEAREST = 1e-3  # in log-price: a nearer barrier is taken to be this far, to bound a pilot's cost


@dataclass(frozen=True, kw_only=True)
class Heston(StockModel):
    """dS = (r - q) S dt + √v S dw1 and dv = κ(θ - v) dt + σ√v dw2, with corr(w1, w2) = ρ.

    `v0` and `theta` are variances a year. The market fields are those of `StockModel`. With a
    `leverage`, √v is multiplied by leverage(t, X) in the price's equation.
    """

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0
    leverage: Surface | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _VARIANCE:
            check_number(name, getattr(self, name), 0)
        check_number("rho", self.rho, -1, 1)
        if self.leverage is not None:
            check_surface("leverage", self.leverage)

    def scheme(self, name: str, *, conditional: bool = False) -> StockScheme:
        if not self.leverage:
            return self._own_scheme(name, self.forward.carry, conditional)
        return LocalScheme(
            factor0=self.v0,
            carry=self.forward.carry,
            rho=self.rho,
            surface=self.leverage,
            driver=self._own_scheme(name, 0.0, False),
            usual_variance=max(self._own_variance(1.0), 1e-8),
        )

    def _own_scheme(self, name: str, carry: float, conditional: bool) -> HestonScheme:
        return _SCHEMES[name](
            factor0=self.v0,
            conditional=conditional,
            carry=carry,
            kappa=self.kappa,
            theta=self.theta,
            sigma=self.sigma if self.v0 or self.kappa * self.theta else 0.0,  # v stays at 0
            rho=self.rho,
        )

    def more_volatile(self, rise: float) -> Self:
        v0, theta = (
            max(v + rise * (2 * math.sqrt(v) + rise), 0.0) * (rise > -math.sqrt(v))
            for v in (self.v0, self.theta)
        )
        return self.changed(v0=v0, theta=theta)

    def _faster_variance(self, pace: float) -> dict[str, Any]:
        leverage = self.leverage and self.leverage.changed(pace=pace)
        return {name: pace * getattr(self, name) for name in _VARIANCE} | {"leverage": leverage}

    def at_spot(self, s0: float) -> Self:
        leverage = self.leverage and self.leverage.changed(over=self.martingale_at(s0))
        return self.changed(s0=s0, leverage=leverage)

    def aged(self, years: float) -> Self:
        return (
            super()
            .aged(years)
            .changed(leverage=self.leverage and self.leverage.changed(years=years))
        )

    @property
    def lowest_volatility(self) -> float:
        return math.sqrt(min(self.v0, self.theta))

    def _memory(self, horizon: float) -> float:
        """The weight of v0 in E ∫v dt."""
        return min(decayed(self.kappa, horizon), horizon)

    def integrated_variance(self, horizon: float) -> float:
        return self._own_variance(horizon) * (
            self.leverage.mean_square(horizon) if self.leverage else 1
        )

    def _own_variance(self, horizon: float) -> float:
        memory = self._memory(horizon)
        return self.v0 * memory + self.theta * (horizon - memory)

    @property
    def affine(self) -> Affine | None:
        return None if self.leverage else self._own_law(self.forward.carry)

    @property
    def driver(self) -> Affine | None:
        return self._own_law(0.0) if self.leverage else None

    def _own_law(self, carry: float) -> Affine:
        return Affine(
            v0=self.v0,
            inflow=self.kappa * self.theta,
            kappa=self.kappa,
            sigma=self.sigma,
            rho=self.rho,
            carry=carry,
        )

    def parameter_ranges(self, maturity: float, move: float) -> Mapping[str, ParameterRange]:
        memory, variance = self._memory(maturity), max(move**2, self._own_variance(maturity))

        def doubling(weight: float) -> float:
            """What a variance with this weight in E ∫v dt must gain to double it, within reason."""
            return variance / max(weight, maturity / 20)

        return {
            "v0": ParameterRange(doubling(memory), 0, math.inf),
            "kappa": ParameterRange(max(self.kappa, 1 / maturity), 0, math.inf),
            "theta": ParameterRange(doubling(maturity - memory), 0, math.inf),
            "sigma": ParameterRange(max(self.sigma, move / memory), 0, math.inf),
            "rho": ParameterRange(1, -1, 1),
        }

    def large_move(self, horizon: float, *, conditional: bool) -> float:
        deviation = math.sqrt(self.integrated_variance(horizon))
        # Far out, the log-price has an exponential tail whose scale is about σT/π.
        tail = self.sigma * decayed(self.kappa, horizon) / math.pi
        return deviation and deviation * (abs(self.rho) if conditional else 1) + tail

    def bridge_resolution(self, horizon: float, distance: float) -> float:
        """A step moves the price by about ρσh even from no variance. That must be small beside the
        distance, or beside the move that would use up the variance."""
        if not self.sigma:
            return 0.0
        total = self.integrated_variance(horizon)
        variance = min(self.v0, total / horizon) if distance else 2 * total / horizon
        clear = max(distance, variance / self.sigma, _NEAREST)
        return 2 * abs(self.rho) * self.sigma * horizon / clear

    def volatility_warnings(self, field: str) -> Iterator[Notice]:
        yield from warn_of_variance(f"{field}.v0", self.v0)
        yield from warn_of_variance(f"{field}.theta", self.theta)
        yield from warn_of_sigma(f"{field}.sigma", self.sigma)
        if self.leverage:
            yield from warn_of_moneyness(f"{field}.leverage", self.leverage)

    def notices(self, scheme: str) -> list[Notice]:
        feller = self._own_scheme(scheme, 0.0, False).feller
        if scheme != "milstein" or feller >= 1:
            return []
        message = (
            f"2·kappa·theta/sigma² is {feller:.3g}, below 1, so the variance reaches zero and the "
            "Milstein scheme converges slowly. Use the scheme 'qe'."
        )
        return [Notice("feller", message)]
