"""A calibration, smile by smile, for its table and its picture."""

from itertools import groupby
from typing import NamedTuple

from app.problems import printable
from app.schemas.calibration import CalibrationResponse, FittedQuote
from app.schemas.times import Clock
from engine import Surface

_PARAMETERS = ("v0", "kappa", "theta", "sigma", "rho")


class Smile(NamedTuple):
    maturity: str
    quotes: list[FittedQuote]  # by strike

    @property
    def errors(self) -> list[tuple[float, float]]:
        """The strike, and model less market, of each quote that counted."""
        return [
            (quote.strike, quote.fitted_volatility - quote.volatility)
            for quote in self.quotes
            if quote.weight and quote.volatility is not None and quote.fitted_volatility is not None
        ]


class Grid(NamedTuple):
    """A fitted local volatility or leverage."""

    name: str
    surface: Surface
    style: str  # how a value is formatted

    def __str__(self) -> str:
        times, count = self.surface.times, sum(map(len, self.surface.values))
        middle = [float(self.surface.at(row, 0.0)) for row in range(len(times))]
        return (
            f"{self.name} {min(middle):{self.style}} to {max(middle):{self.style}} at the money; "
            f"{count:,} values at {len(times):,} time{'s' * (len(times) > 1)} to {times[-1]:.4g}y"
        )


def grid_of(fit: CalibrationResponse) -> Grid | None:
    clock = Clock(fit.valuation_date, fit.day_count)
    if surface := getattr(fit.model, "surface", None):
        return Grid("local volatility", surface.build(clock), ".1%")
    if leverage := getattr(fit.model, "leverage", None):
        return Grid("leverage", leverage.build(clock), ".2f")
    return None


def parameters(fit: CalibrationResponse) -> dict[str, float]:
    """Heston's. A local volatility has none."""
    return {name: getattr(fit.model, name) for name in _PARAMETERS if hasattr(fit.model, name)}


def smiles(fit: CalibrationResponse) -> list[Smile]:
    ordered = sorted(fit.quotes, key=lambda quote: (quote.years, quote.strike))
    groups = (list(quotes) for _, quotes in groupby(ordered, lambda quote: quote.years))
    return [Smile(_maturity(quotes[0]), quotes) for quotes in groups]


def _maturity(quote: FittedQuote) -> str:
    is_years = isinstance(quote.maturity, float)
    return f"{quote.years:.4g}y" if is_years else str(quote.maturity)


def fit_quality(fit: CalibrationResponse) -> str:
    return f"rmse {100 * fit.rmse:.2f}, worst {100 * fit.max_error:.2f} volatility points"


def coverage(fit: CalibrationResponse) -> list[str]:
    """What was fitted and what was not, in a line each."""
    counts = [len(smile.errors) for smile in smiles(fit)]
    fitted = f"{sum(counts):,} quotes fitted, at {sum(map(bool, counts)):,} maturities"
    if fit.inside_spread is not None:
        fitted += f"; {fit.inside_spread:.1%} are priced within their bid and ask"
    reasons = (f"{n:,} {printable(why)}" for why, n in fit.left_out.items())
    return [fitted] + [f"left out: {', '.join(reasons)}"] * bool(fit.left_out)


def chosen(every: list[Smile], most: int) -> list[Smile]:
    """Of those that were fitted, spread evenly in √T, so that the many short ones do not crowd."""
    fitted = [smile for smile in every if smile.errors] or every
    if len(fitted) <= most:
        return fitted
    roots = {index: smile.quotes[0].years ** 0.5 for index, smile in enumerate(fitted)}
    first, step = roots[0], (roots[len(fitted) - 1] - roots[0]) / (most - 1)
    for target in (first + index * step for index in range(most)):
        del roots[min((abs(root - target), index) for index, root in roots.items())[1]]
    return [smile for index, smile in enumerate(fitted) if index not in roots]
