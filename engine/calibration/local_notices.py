"""What a user should know about a fit of a local volatility."""

import math
from collections.abc import Iterator

import numpy as np

from engine.calibration import notices
from engine.calibration.bands import Bands
from engine.calibration.chain import Chain
from engine.core.arrays import Floats
from engine.core.results import Notice
from engine.market.surface import Surface

_NAMED = 10  # quotes, in one warning
_FAR_MISS = 4.0  # half-widths: a volatility that has no bid and ask is missed beyond these
_TRUSTED = 0.005  # relative: what extrapolation may add to a fitted volatility


def unit_in_doubt(chain: Chain, surface: Surface) -> Iterator[Notice]:
    level = math.sqrt(surface.mean_square(surface.times[-1]))
    absurd = not 0.01 < level < 3
    yield from notices.wrong_unit(chain, f"The fit has a volatility of {level:.1%}" * absurd)


def unmet(
    chain: Chain, bands: Bands, deviations: Floats, volatilities: Floats, in_arbitrage: np.ndarray
) -> Iterator[Notice]:
    """Each array has an entry for every quote that is kept."""
    misses = np.abs(deviations - bands.middles) / bands.half_widths
    bids, asks = chain.bid_volatilities[chain.kept], chain.ask_volatilities[chain.kept]
    outside = (volatilities < bids) | (volatilities > asks)
    missed = np.where(bands.has_spread, outside, misses > _FAR_MISS) & (bands.weights > 0)
    if (blamed := missed & in_arbitrage).any():
        message = (
            "No surface that is free of arbitrage can meet all the quotes. Of those that conflict "
            f"in strike or in time, the model misses {_listed(chain, blamed, misses)}."
        )
        yield Notice("arbitrage", message)
    if (others := missed & ~in_arbitrage).any():
        message = (
            "To stay smooth, or for a conflict nearby, the model misses quotes that make no "
            f"arbitrage themselves: {_listed(chain, others, misses)}."
        )
        yield Notice("smoothed", message)


def far_out(chain: Chain, errors: Floats) -> Iterator[Notice]:
    if (doubtful := errors > _TRUSTED).any():
        message = (
            "Some options are worth so little that their fitted volatilities are rough: "
            f"{_listed(chain, doubtful, errors)}."
        )
        yield Notice("far_out", message)


def _listed(chain: Chain, chosen: np.ndarray, sizes: Floats) -> str:
    worst = chain.kept[chosen][np.argsort(-sizes[chosen], kind="stable")]
    years, strikes = chain.quotes.years, chain.quotes.strikes
    names = [f"quotes.{i} ({strikes[i]:g} at {years[i]:.3g}y)" for i in worst[:_NAMED].tolist()]
    rest = len(worst) - len(names)
    return ", ".join(names) + f", and {rest:,} more by less" * bool(rest)
