"""Draws a calibration: market against model, a panel for each maturity, and any grid below."""

import math
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from app.schemas.calibration import CalibrationResponse
from app.terminal.fit import Smile, chosen, fit_quality, grid_of, parameters, smiles
from app.terminal.surface import draw_grid

_MOST_PANELS = 64
_MOST_OF_A_CHAIN = 12  # whose spreads need room to show
_LEAST_SPAN = 2.0  # volatility points, so that a flat smile looks flat
_GRID_HEIGHT = 3.8  # inches
_MARKET, _ASK, _MODEL, _UNUSED = "#1f4e79", "#1b9e77", "#d95f02", "#8c8c8c"


def draw_smiles(fit: CalibrationResponse, path: Path) -> None:
    every = smiles(fit)
    if fit.inside_spread is None:
        count = min(len(every), _MOST_PANELS)
        shown = [every[round(i * (len(every) - 1) / max(count - 1, 1))] for i in range(count)]
    else:
        shown = chosen(every, _MOST_OF_A_CHAIN)
        count = len(shown)
    columns = count if count < 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    zoom = 1 if fit.inside_spread is None else 1.3
    width, height = max(8, 2.6 * zoom * columns + 1), max(5, 2.1 * zoom * rows + 1.7)
    grid = grid_of(fit)
    below = _GRID_HEIGHT if grid else 0.0
    height += below
    figure = Figure(figsize=(width, height))
    # Margins in inches: an automatic layout takes seconds over many panels.
    figure.subplots_adjust(
        0.85 / width, (below + 0.75) / height, 1 - 0.25 / width, 1 - 1.3 / height
    )
    figure.subplots_adjust(wspace=0.22, hspace=0.42)
    legend: dict[str, Artist] = {}
    for index, smile in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, index)
        _draw_smile(axes, smile)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))

    if grid:
        frame = 0.85 / width, 0.6 / height, 1 - 2.1 / width, (below - 1) / height
        draw_grid(figure.add_axes(frame), grid, fit)

    name = "Heston" if parameters(fit) else "Local volatility"
    name += " and leverage" * bool(grid and parameters(fit))
    title = f"{name} fit: {fit_quality(fit)}" + ", NOT converged" * (not fit.converged)
    details = ", ".join(f"{key} {value:.4g}" for key, value in parameters(fit).items()) or str(grid)
    details += f" ({count} of {len(every)} maturities)" * (count < len(every))
    figure.suptitle(title, y=1 - 0.12 / height, fontweight="bold")
    figure.text(0.5, 1 - 0.55 / height, details, ha="center")
    figure.legend(
        legend.values(),
        legend.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.6 / height),
        ncols=len(legend),
        frameon=False,
    )
    figure.supxlabel("strike", y=(below + 0.12) / height)
    figure.supylabel("implied volatility, %", x=0.12 / width, y=(1 + below / height) / 2)
    figure.savefig(path, dpi=100)


def _draw_smile(axes: Axes, smile: Smile) -> None:
    market, bids, asks, unused, model = [], [], [], [], []
    for quote in smile.quotes:
        if quote.ask is not None and quote.fitted_volatility is None:
            continue  # half of a chain is in the money, and would hide the smile
        if quote.fitted_volatility is not None:
            model.append((quote.strike, 100 * quote.fitted_volatility))
        if quote.bid_volatility is not None:
            bids.append((quote.strike, 100 * quote.bid_volatility))
        if quote.ask_volatility is not None:
            asks.append((quote.strike, 100 * quote.ask_volatility))
        elif quote.volatility is not None:
            point = quote.strike, 100 * quote.volatility
            if quote.weight and quote.fitted_volatility is not None:
                market.append(point)
            else:
                unused.append(point)
    for label, points, style, colour in (
        ("market", market, "o", _MARKET),
        ("bid", bids, "^", _MARKET),
        ("ask", asks, "v", _ASK),
        ("model", model, "-" if len({strike for strike, _ in model}) > 1 else "_", _MODEL),
        ("not fitted", unused, "x", _UNUSED),
    ):
        if points:
            size = 12 if style == "_" else 4 if len(points) < 40 else 2
            axes.plot(*zip(*points, strict=True), style, color=colour, markersize=size, label=label)
    if not axes.lines:
        axes.text(0.5, 0.5, "all left out", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    else:
        low, high = axes.get_ylim()
        if high - low < _LEAST_SPAN:
            axes.set_ylim((low + high - _LEAST_SPAN) / 2, (low + high + _LEAST_SPAN) / 2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_title(smile.maturity, fontsize=10, y=1)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
