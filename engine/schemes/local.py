"""The step under a local volatility or a leverage L: dX = L(t, X) X dM.

M is a Brownian motion, or the martingale ∫√v dw of Heston's model. On M's own clock the two are the
same equation. With I the variance of a step's ΔM,

    log X' = log X + A·I + B·ΔM + C·(ΔM² - I)

In the limit B = L, C = LL'/2 and A = -L²/2, which is Milstein's scheme. Here they are averages over
the step's time and over where it typically goes. That gives weak order 2 under a smooth local
volatility, and it keeps a rough one from being sampled at its spikes.

Under Heston's model ΔM is skewed, which would make X drift by BC·ρσh·I. That is taken off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.core.grid import Schedule
from engine.kernels.compiler import Cube, Indices, Real, Table, kernel
from engine.kernels.instructions import like
from engine.market.surface import Surface
from engine.schemes.base import Excursions, Roughness, Stepper
from engine.schemes.heston import HestonScheme
from engine.schemes.roughness import bend_of, roughness_of, starts_steep
from engine.schemes.step_tables import step_tables
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import DriverPath, Grid


@dataclass(frozen=True, kw_only=True)
class LocalScheme(StockScheme):
    """Under a leverage, `driver` makes M. Without one, M is the last row of the noise."""

    surface: Surface
    driver: HestonScheme | None = None
    usual_variance: float = 1.0  # of M, a year
    keeps_factor: bool = False  # whether the factor stays M's variance, and is not the price's

    @property
    def factors(self) -> int:
        return 1 if self.rho == 1 and not self.driver else 2

    def among_others(self) -> "LocalScheme":
        return self if self.driver else replace(self, rho=0.0)

    def order(self, horizon: float) -> float:
        # A step leaves out how the variance and the leverage move together within it.
        return min(1.0, self.driver.order(horizon)) if self.driver else 1.0

    def covariance_order(self, horizon: float) -> float:
        return min(self.order(horizon), self.driver.covariance_order(horizon) if self.driver else 1)

    @property
    def work(self) -> float:
        return 3.0 + (self.driver.work if self.driver else 0.0)

    def resolution(self, horizon: float) -> float:
        return max(16, self.driver.resolution(horizon) if self.driver else 0)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return self.driver.excursions(horizon) if self.driver else ()

    def roughness(self, schedule: Schedule) -> Roughness:
        return roughness_of(self.surface, self.usual_variance, schedule)

    def starts_steep(self, horizon: float) -> bool:
        return starts_steep(self.surface, self.usual_variance, horizon)

    def bend(self, horizon: float) -> float:
        return bend_of(self.surface, self.usual_variance, horizon)

    @property
    def variance_slope(self) -> float:
        return self.driver.variance_slope * float(self.surface.at(0, 0.0)) if self.driver else 0.0

    def allows_single_precision(self, horizon: float) -> bool:
        total = self.surface.mean_square(horizon) * self.usual_variance * horizon
        moderate = 1e-5 < total < 4 and abs(self.carry) * horizon < 1
        return moderate and (not self.driver or self.driver.allows_single_precision(horizon))

    @property
    def has_random_factor(self) -> bool:
        return self.driver is not None

    def restartable(self) -> "LocalScheme":
        return replace(self, keeps_factor=True)

    def stepper(self, grid: Grid) -> Stepper:
        tables = step_tables(self.surface, self.usual_variance, grid.times.tobytes())
        drive = self.driver.stepper(grid) if self.driver else None
        skew = self.driver.variance_slope if self.driver else 0.0
        first_nodes = tables.first_node + self.carry * grid.times[:-1]
        constants = grid.real([grid.steps, self.carry * grid.steps, first_nodes, skew * grid.steps])
        lookup = tables.of_step, 1 / tables.spacing, grid.real(tables.coefficients)
        driven: Cube = np.empty((0, 0, 0), grid.dtype)
        driven_by: Table = np.empty((0, 0))
        one = grid.real(1.0)

        def step(
            own: Table, rest: Table, x: Table, v: Table, variance: Table, _: Table
        ) -> DriverPath:
            nonlocal driven, driven_by
            # The two ends of a chord have one variance, so it is stepped once.
            if drive and (self.keeps_factor or not np.array_equal(own, driven_by)):
                driven, driven_by = np.empty((4, *x.shape), x.dtype), own
                driven[0, 0], driven[1, 0] = 0.0, v[0]
                drive(own, np.zeros_like(own), *driven[:2], *driven[2:, :-1])
            scratch, nodes = np.empty((5, x.shape[1]), x.dtype), np.empty(x.shape[1], np.intp)
            driver_x = np.empty_like(x)
            driver_x[0], out = 0.0, (x, v, variance, driver_x)
            _steps(self.keeps_factor, constants, *lookup, scratch, nodes, driven, rest, *out)
            return DriverPath(driver_x, driven[1] if drive else np.broadcast_to(one, v.shape))

        return step


@kernel
def _steps(
    keeps_factor: bool,
    constants: Table,
    of_step: Indices,
    per_spacing: Real,
    tables: Cube,
    scratch: Table,
    nodes: Indices,
    driven: Cube,
    dw: Table,
    x: Table,
    v: Table,
    variance: Table,
    driver_x: Table,
) -> None:
    """Under a leverage, `driven` has Heston's x without `dw`, its v, its I and its loading."""
    shock, place, b, c, a = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    paths, last = dw.shape[1], like(per_spacing, tables.shape[1] - 1)
    for n in range(len(dw)):
        (h, drift, first_node, skew), table = constants[:, n], tables[of_step[n]]
        if len(driven):
            for p in range(paths):
                variance[n, p] = integral = driven[2, n, p]
                own = driven[0, n + 1, p] - driven[0, n, p] + 0.5 * integral
                shock[p], v[n + 1, p] = own + driven[3, n, p] * dw[n, p], driven[1, n + 1, p]  # ΔM
        else:
            for p in range(paths):
                shock[p], variance[n, p], v[n + 1, p] = dw[n, p], h, 1.0
        for p in range(paths):
            position = min(max((x[n, p] - first_node) * per_spacing, 0.0), last)
            nodes[p], place[p] = np.int32(position), position - np.floor(position)
        for p in range(paths):
            node = np.uintp(nodes[p])
            b[p], c[p], a[p] = (
                table[node, 0] + place[p] * table[node, 1],
                table[node, 2],
                table[node, 3],
            )
        for p in range(paths):
            m, integral = shock[p], variance[n, p]
            halfway, convexity = b[p] + c[p] * m, a[p] - c[p] - b[p] * (0.5 * b[p] + skew * c[p])
            x[n + 1, p] = x[n, p] + (drift + convexity * integral + halfway * m)
            driver_x[n + 1, p] = driver_x[n, p] + (m - 0.5 * integral)
            variance[n, p] = halfway * halfway * integral
        for p in range(0 if keeps_factor else paths):
            v[n, p] *= b[p] * b[p]
    for p in range(0 if keeps_factor else paths):
        v[len(dw), p] *= b[p] * b[p]
