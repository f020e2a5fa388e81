"""Europeans and digitals: options on an average of one date."""

import math

import numpy as np

from engine.analytic.black import implied_deviation
from engine.models.equity import StockModel
from engine.payoffs.digital import Digital
from engine.payoffs.european import European
from engine.pricers.average_option import AverageOption
from engine.pricers.averaged import AveragePricer


class EuropeanPricer(AveragePricer[European]):
    def on_average(self) -> AverageOption:
        european = self.payoff
        return AverageOption.final(
            self.underlying, european.option, european.strike or 0.0, european.maturity
        )

    def implied_volatility(self, price: float) -> float | None:
        model, option = self.model, self.payoff.option
        strike, maturity = self.payoff.strike, self.payoff.maturity
        if not (
            isinstance(model, StockModel) and option in ("call", "put") and strike and maturity
        ):
            return None
        forward, sign = model.forward.price(maturity), 1 if option == "call" else -1
        time_value = price / self.discount - max(sign * (forward - strike), 0.0)
        unit, moneyness = math.sqrt(forward * strike), math.log(strike / forward)
        deviation = implied_deviation(np.array([time_value / unit]), np.array([moneyness])).item()
        return deviation / math.sqrt(maturity) if math.isfinite(deviation) else None


class DigitalPricer(AveragePricer[Digital]):
    def on_average(self) -> AverageOption:
        digital = self.payoff
        kind = "above" if digital.option == "call" else "below"
        one = AverageOption.final(self.underlying, kind, digital.strike or 0.0, digital.maturity)
        return one._replace(notional=digital.cash)

    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        return abs(self.payoff.cash) or 1.0
