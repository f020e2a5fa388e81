"""What a user should know about a fit."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from engine.calibration.chain import Chain
from engine.calibration.cumulant import Parameters
from engine.calibration.descent import Minimum
from engine.calibration.domain import NAMES, Domain
from engine.calibration.targets import Targets
from engine.core.plausibility import implausible, warn_of_rate, warn_of_volatility, warn_of_years
from engine.core.results import Notice
from engine.market.forward import Forward

_NOISE = 0.001  # no quote is taken to be better than a tenth of a volatility point
_LOOSE = np.array([0.7, 0.7, 0.7, 0.7, 0.3])  # standard errors: a factor of 2, or so much of ρ
_POOR = 0.1  # an RMSE, as a fraction of the typical volatility
_MUCH = 0.2  # of the quotes, left out
_ABSURD = 0.04, 3.0  # volatilities: a strained fit outside these is absurd
_MOST_SIGMA = 25.0  # over the volatility, in a fit that is not strained
_FEW_QUOTES, _LISTED = 500, 10  # with more quotes, only so many faults get a warning of their own


def unit_in_doubt(chain: Chain, best: Minimum, domain: Domain) -> Iterator[Notice]:
    p, years = best.parameters, _median(chain.quotes.years.clip(0))
    memory = -np.expm1(-p.kappa * years) / (p.kappa * years) if p.kappa * years else 1.0
    level = float(np.sqrt(p.theta + (p.v0 - p.theta) * memory))
    strained = domain.on_bounds(p) or p.sigma > _MOST_SIGMA * level
    sign = f"The fit has a volatility of {level:.1%}, with a sigma of {p.sigma:.3g}"
    yield from wrong_unit(chain, sign if strained and not _ABSURD[0] < level < _ABSURD[1] else "")


def wrong_unit(chain: Chain, sign: str) -> Iterator[Notice]:
    """Prices in the coin or in cents break the bounds of arbitrage, or give a fit this `sign`."""
    lost, count = chain.misfits()
    if lost > max(_MUCH * count, 1):
        sign = f"{lost} of the {count} quotes are left out"
        if chain.quotes.has_spread.any():
            sign = f"{lost:,} quotes are far outside the bounds of arbitrage"
    elif not sign:
        return
    message = (
        f"{sign}, so the quotes' unit is in doubt. Give prices and strikes in the unit of s0: a "
        "price in the coin must be multiplied by the spot, and one in cents divided by 100."
    )
    yield Notice("implausible_input", message)


def left_out(chain: Chain) -> Iterator[Notice]:
    count = len(chain.faults)
    listed = count if len(chain.weights) <= _FEW_QUOTES else _LISTED
    for index, fault in islice(chain.faults.items(), listed):
        yield Notice("quote_left_out", f"quotes.{index} is left out: {fault}.")
    if count > listed:
        yield Notice("quote_left_out", f"So are {count - listed:,} more, which `left_out` counts.")


def input_warnings(targets: Targets, forward: Forward) -> Iterator[Notice]:
    surface = targets.surface
    yield from warn_of_volatility("The quotes' median volatility", _median(targets.volatilities))
    yield from warn_of_years("The longest maturity", float(surface.years.max()))
    for name in ("r", "q"):
        if isinstance(rate := getattr(forward, name), float):
            yield from warn_of_rate(name, rate)
    if np.abs(surface.k / np.sqrt(np.maximum(surface.years, 1))).min() > 1.5:
        advice = "Give strikes in the unit of s0, and not as percentages or moneyness"
        yield implausible("s0", forward.s0, "far from every strike", advice)


def about_fit(best: Minimum, targets: Targets, domain: Domain) -> Iterator[Notice]:
    p = best.parameters
    if loose := _undetermined(best, targets, domain):
        message = (
            f"The quotes do not determine {', '.join(loose)}: quite other values fit about as "
            "well, and would price an exotic differently. Add maturities or strikes, or hold "
            f"{loose[0]} in `fixed`."
        )
        yield Notice("undetermined", message)
    for name in domain.on_bounds(p):
        message = (
            f"{name} is {getattr(p, name):.4g}, on a bound of the search: the quotes ask for more "
            "than the model can give, or do not determine it. Check them, or hold it in `fixed`."
        )
        yield Notice("on_bound", message)
    yield from _feller(p, domain)


def poor_fit(rmse: float, targets: Targets) -> Iterator[Notice]:
    if rmse > _POOR * _median(targets.volatilities):
        message = (
            f"The model misses the quotes by {100 * rmse:.3g} volatility points, in RMS. "
            "Check s0, the rates and the dividends, and the quotes with the largest errors."
        )
        yield Notice("poor_fit", message)


def _feller(p: Parameters, domain: Domain) -> Iterator[Notice]:
    ratio = 2 * p.kappa * p.theta / p.sigma**2 if p.sigma**2 else np.inf
    if ratio < 1:
        message = (
            f"2·kappa·theta/sigma² is {ratio:.3g}, below 1: Feller's condition is broken, and the "
            "variance reaches zero. That is usual for equities, and prices stay accurate. Set "
            "`feller` to forbid it."
        )
        yield Notice("feller", message)
    elif domain.keeps_feller and ratio < 1.001:
        message = "sigma² is 2·kappa·theta, the bound that `feller` sets. A free fit is closer."
        yield Notice("on_bound", message)


def _undetermined(best: Minimum, targets: Targets, domain: Domain) -> list[str]:
    p, weights = best.parameters, targets.weights
    # A variance or a speed near 0 is known if its size is, though its logarithm is not.
    typical = _median(targets.volatilities) ** 2
    scales = np.maximum([*p[:4], 1.0], [typical / 10, 0.1, typical / 10, 0.05, 1.0])
    rows = np.nan_to_num(best.smiles.jacobian) * scales * np.sqrt(weights / weights.mean())[:, None]
    rows = rows[:, domain.free] / max(_NOISE, best.rmse)
    # The prior is loose enough to be seen through, and keeps a flat direction from swamping all.
    prior = np.eye(len(domain.free)) / 10
    variances = np.sum(np.linalg.pinv(np.vstack((rows, prior))) ** 2, axis=1)
    loose = {
        place for place, v in zip(domain.free, variances, strict=True) if v > _LOOSE[place] ** 2
    }
    if len(np.unique(targets.surface.years)) == 1 and 1 in domain.free:
        loose.add(1)
    return [NAMES[place] for place in sorted(loose, key=lambda place: place != 1)]


def _median(values: np.ndarray) -> float:
    return float(np.median(values))
