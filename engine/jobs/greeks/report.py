"""Adds Greeks, and the warnings about them, to a payoff's estimate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from engine.core.results import Estimate, Notice
from engine.jobs.greeks.rounds import GreekEstimate
from engine.jobs.report import TIME_LIMIT


def add_greeks(
    estimate: Estimate,
    names: Sequence[str],
    sensitivities: Sequence[GreekEstimate],
    *,
    finished: bool,
) -> Estimate:
    """`sensitivities` has every attempt at each Greek. The best one stands."""
    ranked = sorted(sensitivities, key=lambda r: (r.met, -r.greek.rmse))
    by_name = {sensitivity.item.attempt.name: sensitivity for sensitivity in ranked}
    best = {name: by_name[name] for name in names if name in by_name}
    met = all(name in best and best[name].met for name in names)
    warnings = [*estimate.warnings, *_warnings(names, best, finished=finished)]
    if not (met or finished or TIME_LIMIT in warnings):
        warnings.append(TIME_LIMIT)
    return replace(
        estimate,
        greeks={name: sensitivity.greek for name, sensitivity in best.items()},
        converged=estimate.converged and met,
        warnings=tuple(warnings),
    )


def _warnings(
    names: Sequence[str], best: Mapping[str, GreekEstimate], *, finished: bool
) -> Iterator[Notice]:
    if missing := [name for name in names if name not in best]:
        yield Notice(
            "greek_accuracy",
            f"Time ran out before there was any estimate of {', '.join(missing)}. Raise "
            "time_limit, or ask for fewer Greeks.",
        )
    if missed := [name for name, sensitivity in best.items() if not sensitivity.met]:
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
    if kinked := [name for name, sensitivity in best.items() if sensitivity.item.at_kink]:
        yield Notice(
            "greek_one_sided",
            f"The spot is exactly at the barrier or strike, where {' and '.join(kinked)} can jump. "
            "The figure is for the side on which the barrier is touched, or on which today's spot "
            "adds nothing to the lookback. Move the spot slightly to see the other.",
        )
