"""Draws a study's panels to a picture file."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator, NullFormatter

from app.panels import Panel


def draw(panels: Sequence[Panel], path: Path, title: str) -> None:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    for axes, panel in zip(figure.subplots(2, 2).flat, panels, strict=True):
        _draw_panel(axes, panel)
    figure.savefig(path, dpi=100)


def _draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    shown = [series for series in panel.series if series.x]
    if not shown:
        axes.text(0.5, 0.5, "all zero", ha="center")
        return
    for series in shown:
        axes.plot(series.x, series.y, color=series.colour, linestyle=series.line, label=series.name)
        if series.hollow:
            faces = ["white" if hollow else series.colour for hollow in series.hollow]
            axes.scatter(series.x, series.y, 20, faces, edgecolors=series.colour, zorder=3)
        if series.label:
            start = series.x[0], series.y[0]
            axes.annotate(
                series.label, start, (-6, -3), textcoords="offset points", ha="right", fontsize=8
            )
    axes.set_yscale("log")
    axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    if panel.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.margins(x=0.12)
    axes.grid(alpha=0.25)
    axes.legend(fontsize=9)
