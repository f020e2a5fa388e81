"""Adds Greeks, and the warnings about them, to a payoff's estimate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from engine.greeks.simulation import Reading
from engine.report import TIME_LIMIT
from engine.results import Estimate, Notice


def add_greeks(
    estimate: Estimate, names: Sequence[str], readings: Sequence[Reading], *, finished: bool
) -> Estimate:
    """`readings` has every attempt at each Greek. The best one stands."""
    ranked = sorted(readings, key=lambda r: (r.met, -r.greek.rmse))
    by_name = {reading.item.wish.name: reading for reading in ranked}
    best = {name: by_name[name] for name in names if name in by_name}
    met = all(name in best and best[name].met for name in names)
    warnings = [*estimate.warnings, *_warnings(names, best, finished=finished)]
    if not (met or finished or TIME_LIMIT in warnings):
        warnings.append(TIME_LIMIT)
    return replace(
        estimate,
        greeks={name: reading.greek for name, reading in best.items()},
        converged=estimate.converged and met,
        warnings=tuple(warnings),
    )


def _warnings(
    names: Sequence[str], best: Mapping[str, Reading], *, finished: bool
) -> Iterator[Notice]:
    if missing := [name for name in names if name not in best]:
        yield Notice(
            "greek_accuracy",
            f"Time ran out before there was any estimate of {', '.join(missing)}. Raise "
            "time_limit, or ask for fewer Greeks.",
        )
    if missed := [name for name, reading in best.items() if not reading.met]:
        figures = (
            f"{n} (rmse {best[n].greek.rmse:.2g}, target {best[n].target:.2g})" for n in missed
        )
        advice = (
            "The price bends too sharply here, or the finest grid is too coarse: the derivative "
            "may not exist. Treat it as a rough guide."
            if finished
            else "Raise time_limit or greek_tolerance."
        )
        yield Notice("greek_accuracy", f"Short of greek_tolerance: {', '.join(figures)}. {advice}")
    if kinked := [name for name, reading in best.items() if reading.item.at_kink]:
        yield Notice(
            "greek_one_sided",
            f"The spot is exactly at the barrier or strike, where {' and '.join(kinked)} can jump. "
            "The figure is for the side on which the barrier is touched, or on which today's spot "
            "adds nothing to the lookback. Move the spot slightly to see the other.",
        )
