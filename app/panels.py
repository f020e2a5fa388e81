"""The four panels of the paper's figures, as data. The page and the command line draw them."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

from pydantic import BaseModel, Field

from engine import Study
from engine.hosting import StudyLevel

_STYLES = {  # colours that survive colour blindness (Okabe and Ito)
    "single_level": ("plain Monte Carlo", "#009e73"),
    "standard": ("standard MLMC", "#d55e00"),
    "antithetic": ("antithetic MLMC", "#0072b2"),
}
_GREY = "#777777"


class Series(BaseModel):
    name: str | None = Field(description="For the legend; null to leave it out.")
    colour: str = Field(description="As #rrggbb.")
    x: list[float] = Field(description="Abscissae.")
    y: list[float] = Field(description="Ordinates, all positive, for a logarithmic axis.")
    line: Literal["solid", "dotted"] = Field("solid", description="Dotted for a reference slope.")
    hollow: list[bool] = Field(description="For each point, whether it is projected and not run.")
    label: str | None = Field(None, description="Text to put beside the first point.")


class Panel(BaseModel):
    title: str = Field(description="The panel's title.")
    x_label: str = Field(description="The horizontal axis.")
    y_label: str = Field(description="The vertical axis, which is logarithmic.")
    log_x: bool = Field(False, description="Whether the horizontal axis is logarithmic too.")
    series: list[Series] = Field(description="The lines.")


def panels(study: Study) -> list[Panel]:
    return [
        Panel(
            title="Variance by level",
            x_label="level",
            y_label="variance",
            series=list(_moments(study, "variance")),
        ),
        Panel(
            title="Mean by level",
            x_label="level",
            y_label="|mean|",
            series=list(_moments(study, "mean")),
        ),
        Panel(
            title="Samples for each ε (hollow: projected)",
            x_label="level",
            y_label="samples",
            series=list(_samples(study)),
        ),
        Panel(
            title="Cost (hollow: projected)",
            x_label="ε",
            y_label="ε² × random numbers",
            log_x=True,
            series=list(_costs(study)),
        ),
    ]


def _series(estimator: str, points: Sequence[tuple[float, float, bool]]) -> Series:
    shown = [point for point in points if point[1] > 0]
    x, y, hollow = ([point[column] for point in shown] for column in range(3))
    name, colour = _STYLES[estimator]
    return Series(name=name, colour=colour, x=x, y=y, hollow=hollow)


def _moments(study: Study, moment: str) -> Iterator[Series]:
    def size(level: StudyLevel, estimator: str) -> float:
        return float(abs(getattr(getattr(level, estimator), moment)))

    plain = [(n.level, abs(getattr(n, f"payoff_{moment}")), False) for n in study.levels]
    yield _series("single_level", plain)
    corrections = study.levels[1:]
    for estimator in ("standard", "antithetic"):
        yield _series(estimator, [(n.level, size(n, estimator), False) for n in corrections])

    # Reference slopes: the fitted rates to the nearest half, drawn just below their curves.
    for estimator in ("standard", "antithetic") if moment == "variance" else ("antithetic",):
        rates = study.rates[estimator]
        slope = round(2 * ((rates.beta if moment == "variance" else rates.alpha) or 0)) / 2
        last = corrections[-1]
        ends = corrections[2 * len(corrections) // 3 - 1].level, last.level
        if slope > 0 and size(last, estimator) > 0:
            y = [size(last, estimator) / 3 * 2 ** (slope * (last.level - level)) for level in ends]
            yield Series(
                name=None,
                colour=_GREY,
                x=list(ends),
                y=y,
                line="dotted",
                hollow=[],
                label=f"slope −{slope:g}",
            )


def _samples(study: Study) -> Iterator[Series]:
    for run in study.runs:
        if run.estimator != "single_level":
            points = [
                (n, count, run.projected) for n, count in enumerate(run.samples, run.first_level)
            ]
            series = _series(run.estimator, points)
            if run.epsilon != study.runs[0].epsilon:
                series.name = None
            if run.estimator == "antithetic":
                series.label = _short(run.epsilon)
            yield series


def _costs(study: Study) -> Iterator[Series]:
    for estimator in _STYLES:
        runs = (run for run in study.runs if run.estimator == estimator)
        yield _series(
            estimator,
            sorted((r.epsilon, r.epsilon**2 * r.random_numbers, r.projected) for r in runs),
        )


def _short(epsilon: float) -> str:
    exponent = math.floor(math.log10(epsilon) + 1e-9)
    return f"{epsilon:g}" if exponent > -3 else f"{epsilon / 10**exponent:.2g}e{exponent}"
