"""Draws a fitted local volatility or leverage: a line for each of a few maturities."""

from bisect import bisect_left
from statistics import median

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from app.schemas.calibration import CalibrationResponse
from app.terminal.fit import Grid, chosen, smiles

_MOST_LINES = 6
_DEVIATIONS = 3.5  # of the log-price: a short maturity's far wings would dwarf the rest
_MARGIN = 0.02  # in log-moneyness, so that a lone strike has a line


def draw_grid(axes: Axes, grid: Grid, fit: CalibrationResponse) -> None:
    """Over each maturity's fitted strikes: beyond them the grid is only extrapolated."""
    forwards = {each.years: each.forward for each in fit.forwards}
    shown = [smile for smile in chosen(smiles(fit), _MOST_LINES) if smile.errors]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(shown)))
    for smile, colour in zip(shown, colours, strict=True):
        years, strikes = smile.quotes[0].years, [strike for strike, _ in smile.errors]
        volatility = median(quote.volatility for quote in smile.quotes if quote.volatility)
        reach = _DEVIATIONS * volatility * years**0.5
        ends = np.log(np.array([strikes[0], strikes[-1]]) / forwards[years])
        low, high = np.clip(ends, -reach, reach)
        x = np.linspace(low - _MARGIN, high + _MARGIN, 400)
        row = bisect_left(grid.surface.times[:-1], years * (1 - 1e-6))  # its times may be rounded
        axes.plot(np.exp(x), grid.surface.at(row, x), color=colour, label=smile.maturity)
    axes.set(xlabel="price over forward", ylabel=grid.name)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(StrMethodFormatter(f"{{x:{grid.style}}}"))
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
