"""Adds Greeks, and the warnings about them, to a payoff's estimate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from engine.core.results import Estimate, Greek, Notice
from engine.jobs.greeks.parameters import assets_of
from engine.jobs.greeks.rounds import GreekEstimate
from engine.jobs.report import TIME_LIMIT
from engine.models.equity import EquityModel


def add_greeks(
    estimate: Estimate,
    model: EquityModel,
    names: Sequence[str],
    attempts: Sequence[GreekEstimate],
    *,
    finished: bool,
) -> Estimate:
    """Of all the `attempts` at each Greek, the best one stands."""
    ranked = sorted(attempts, key=lambda each: (each.met, -each.greek.rmse))
    found = {(each.item.attempt.name, each.item.attempt.asset): each for each in ranked}
    labels = {
        (name, asset): name if asset is None else f"asset {asset}'s {name}"
        for name in names
        for asset in assets_of(name, model)
    }
    best = {label: found[key] for key, label in labels.items() if key in found}
    met = all(label in best and best[label].met for label in labels.values())
    warnings = [*estimate.warnings, *_warnings(list(labels.values()), best, finished=finished)]
    if not (met or finished or TIME_LIMIT in warnings):
        warnings.append(TIME_LIMIT)

    def of(asset: int | None) -> dict[str, Greek]:
        return {name: found[name, asset].greek for name in names if (name, asset) in found}

    by_asset = any(asset is not None for _, asset in labels)
    return replace(
        estimate,
        greeks=of(None),
        asset_greeks=tuple(map(of, range(len(model.parts)))) if by_asset else None,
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
