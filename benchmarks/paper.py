"""Redraws the paper's four experiments into docs/figures/, and prints the fitted rates."""

from collections.abc import Iterator
from pathlib import Path

import engine
from app.panels import panels
from app.terminal.plot import draw
from benchmarks.common import table
from tests.cases import load

_FOLDER = Path(__file__).parents[1] / "docs" / "figures"
_EXPERIMENTS = {  # with the paper's antithetic beta
    "clark-cameron-cosine": ("Clark-Cameron, cos x2(T)", 2),
    "clark-cameron-call": ("Clark-Cameron, max(x2(T), 0)", 1.5),
    "heston-forward": ("Heston, S(T)", 2),
    "heston-call": ("Heston, max(S(T) - 1, 0)", 2),
}


def rows() -> Iterator[list[object]]:
    _FOLDER.mkdir(parents=True, exist_ok=True)
    for name, (title, beta) in _EXPERIMENTS.items():
        model, payoff = load(f"paper-{name}")
        epsilons = [1e-3, 5e-4, 2e-4, 1e-4]
        study = engine.study(
            model,
            payoff,
            scheme="milstein",
            max_level=10,
            samples=100_000,
            epsilons=epsilons,
            seed=0,
            time_limit=200,
        )
        draw(panels(study), _FOLDER / f"{name}.png", title)
        standard, antithetic = study.rates["standard"], study.rates["antithetic"]
        costs = [r.epsilon**2 * r.random_numbers for r in study.runs if r.estimator == "antithetic"]
        yield [
            title,
            f"{standard.beta:.2f} (1)",
            f"{antithetic.beta:.2f} ({beta})",
            "in the noise" if antithetic.alpha is None else f"{antithetic.alpha:.2f}",
            f"{min(costs):.1f} to {max(costs):.1f}",
        ]


if __name__ == "__main__":
    table(["experiment", "standard β", "antithetic β", "α", "antithetic ε² × cost"], rows())
