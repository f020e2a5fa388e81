"""A calibration, smile by smile, for its table and its picture."""

from itertools import groupby
from typing import NamedTuple

from app.schemas.calibration import CalibrationResponse, FittedQuote

PARAMETERS = ("v0", "kappa", "theta", "sigma", "rho")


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


def smiles(fit: CalibrationResponse) -> list[Smile]:
    ordered = sorted(fit.quotes, key=lambda quote: (quote.years, quote.strike))
    groups = (list(quotes) for _, quotes in groupby(ordered, lambda quote: quote.years))
    return [Smile(_maturity(quotes[0]), quotes) for quotes in groups]


def _maturity(quote: FittedQuote) -> str:
    is_years = isinstance(quote.maturity, float)
    return f"{quote.years:.4g}y" if is_years else str(quote.maturity)


def fit_quality(fit: CalibrationResponse) -> str:
    return f"rmse {100 * fit.rmse:.2f}, worst {100 * fit.max_error:.2f} volatility points"
