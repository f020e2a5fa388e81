"""Which pricer serves which payoff."""

from functools import singledispatch
from typing import Any

from engine.core.errors import InvalidInput
from engine.models.base import Model
from engine.payoffs.american import American
from engine.payoffs.asian import Asian
from engine.payoffs.autocallable import Autocallable
from engine.payoffs.barrier import Barrier
from engine.payoffs.base import Payoff
from engine.payoffs.cash_flows import CashFlows
from engine.payoffs.cliquet import Cliquet
from engine.payoffs.custom import CustomPayoff
from engine.payoffs.digital import Digital
from engine.payoffs.european import European
from engine.payoffs.forward_start import ForwardStart
from engine.payoffs.lookback import Lookback
from engine.payoffs.touch import Touch
from engine.payoffs.variance import Variance
from engine.pricers.american import american_pricer
from engine.pricers.barrier import BarrierPricer
from engine.pricers.base import Pricer
from engine.pricers.callable_note import note_pricer
from engine.pricers.cash_flows import CashFlowsPricer
from engine.pricers.cliquet import CliquetPricer
from engine.pricers.custom import CustomPricer
from engine.pricers.european import DigitalPricer, EuropeanPricer
from engine.pricers.floating_strike import asian_pricer
from engine.pricers.forward_start import ForwardStartPricer
from engine.pricers.knock import TouchPricer
from engine.pricers.lookback import LookbackPricer
from engine.pricers.variance import VariancePricer


@singledispatch
def pricer_of(payoff: Payoff, model: Model) -> Pricer[Any]:
    raise InvalidInput("type", f"is {type(payoff).__name__}, which has no pricer")


pricer_of.register(American, american_pricer)
pricer_of.register(Asian, asian_pricer)
pricer_of.register(Autocallable, note_pricer)
pricer_of.register(Barrier, BarrierPricer)
pricer_of.register(Cliquet, CliquetPricer)
pricer_of.register(CustomPayoff, CustomPricer)
pricer_of.register(Digital, DigitalPricer)
pricer_of.register(European, EuropeanPricer)
pricer_of.register(ForwardStart, ForwardStartPricer)
pricer_of.register(Lookback, LookbackPricer)
pricer_of.register(Touch, TouchPricer)
pricer_of.register(Variance, VariancePricer)
pricer_of.register(CashFlows, CashFlowsPricer)
