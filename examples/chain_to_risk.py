"""From a chain to a table of risk. Needs pandas. The chain is made up, from a Heston model."""

from pathlib import Path

import mlmc_pricer

here = Path(__file__).parent
fit = mlmc_pricer.calibrate(here / "acme-chain.csv")
book = mlmc_pricer.risk(
    {"assets": {"ACME": fit}}, here / "acme-positions.csv", relative_epsilon=2e-4, seed=0,
    greeks=["delta", "vega"], scenarios=[{"id": "crash", "spot": -0.2, "volatility": 0.1}],
)  # fmt: skip
print(fit, book, book.to_frame("greeks"), book.to_frame("scenarios"), sep="\n")
print(book.to_frame()[["id", "value", "value_rmse", "delta", "vega", "pnl_crash"]].round(2))
