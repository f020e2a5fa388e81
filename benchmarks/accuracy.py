"""Is the error as small as we say? Many seeds on known prices, and on randomly drawn models.

Exits with 1 if a limit is broken. Arguments: words that pick rows, such as `drawn` or `Greeks`.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

import engine
from benchmarks.common import table
from benchmarks.exercise import EPSILONS, drawn_american, drawn_callable
from engine.jobs.greeks.parameters import typical_size
from engine.settings import GREEK_FLOOR
from tests.cases import (
    CASES,
    DESK,
    HARD,
    MARKET_CASES,
    PAPERS_METHOD,
    draw_case,
    load,
    load_desk,
    prepared,
)
from tests.surfaces import steep_at_first
from tests.truths import (
    FLAT,
    NINE_GREEKS,
    TWO_DATE_NOTE,
    independent_pair,
    phoenix_by_pde,
    symmetric_barrier,
    symmetric_lookback,
    true_greek,
    two_date_greeks,
    two_date_note,
)

# Each epsilon is small enough that a run goes beyond its pilot.
_CASES: list[tuple[str, float, dict[str, Any]]] = [
    ("andersen-1-call-100", 0.015, {}),
    ("andersen-1-call-60", 0.015, {}),
    ("andersen-2-call-100", 0.02, {}),
    ("kahl-jaeckel", 0.02, {}),
    ("ql-extreme-call-otm", 3e-4, {}),
    ("ql-cos-call-250", 3e-4, {}),
    ("fang-oosterlee-1y", 1e-3, {}),
    ("broadie-kaya-1", 5e-4, {}),
    ("lewis-call-120", 2e-4, {}),
    ("rho-minus-one", 3e-3, {}),
    ("zero-mean-reversion", 2e-3, {}),
    ("zero-initial-variance", 1e-3, {}),
    ("spanderen-31d-otm-put", 2e-7, {}),
    ("kim-wee-t4-1.5y-110", 4e-4, {}),
    ("kkkw-weekly-3y-90", 4e-4, {}),
    ("asian-paid-after-last-fixing", 1.5e-4, {}),
    ("bs-arith-cont-a", 2e-5, {}),
    ("clark-cameron-asian-call", 3e-4, {}),
    ("paper-clark-cameron-call", 2e-3, PAPERS_METHOD),
    ("paper-heston-call", 2e-3, PAPERS_METHOD | {"estimator": "standard"}),
    ("broadie-kaya-1", 0.03, {"sampling": "pseudo", "variance_reduction": False}),
    ("andersen-1-call-100", 0.02, {"estimator": "single_level"}),
    ("nag-digital-pos-rates", 1e-4, {}),
    ("ql-up-out-call", 0.05, {}),
    ("kl-2-up-out-call", 0.02, {}),
    ("kl-11-up-in-call", 0.015, {}),
    ("black-scholes-down-out-call", 0.004, {}),
    ("bgk-floating-lookback-call", 0.01, {}),
    ("haug-fixed-lookback-call", 0.005, {}),
    ("two-asset-min-call", 0.003, {}),
]
_DERIVED = [
    ("barrier, by reflection", symmetric_barrier, 0.015),
    ("lookback, by reflection", symmetric_lookback, 0.03),
    ("lower of two independent assets", independent_pair, 0.025),
]
# Where the true value is a plain simulation's, epsilon is at least that value's tolerance.
_DESK_CASES = [
    ("forward-start", 0.002),
    ("cliquet", 0.015),
    ("begun-cliquet", 0.015),
    ("volatility-swap", 3e-4),
    ("weekly-variance-swap", 0.01),
    ("begun-variance-option", 0.006),
    ("black-scholes-note", 0.02),
    ("step-down-note", 0.03),
    ("begun-note", 0.04),
    ("worst-of-note", 0.08),
    ("barrier-on-several", 0.06),
]
_HARD_EPSILONS = {"worst-of-note": 0.05}  # the others have 0.01
_GREEK_CASES = ["nag-greeks-pos-rates", "nag-digital-pos-rates", "kim-wee-t4-1.5y-110"]
_GREEK_TOLERANCE = 0.02
_LOCAL = "Local volatility and leverage"
_PRODUCTS: dict[str, tuple[type, ...]] = {
    "Barriers and lookbacks": (engine.Barrier, engine.Touch, engine.Lookback),
    "Notes": (engine.Autocallable,),
    "Cliquets, forward starts and variance": (engine.Cliquet, engine.ForwardStart, engine.Variance),
}


class Trial(NamedTuple):
    error: float  # this and the next are in epsilons
    rmse: float
    seconds: float
    converged: bool
    warned: bool
    slack: float = 0.0  # in epsilons: the true value's own tolerance


class Setup(NamedTuple):
    model: Any
    payoff: Any
    truth: float
    epsilon: float  # for a Greek, the error that its tolerance allows
    options: dict[str, Any]
    asset: int | None = None  # whose Greek it is
    tolerance: float = 0.0  # of the truth: an error within it counts as covered


def trial(setup: Setup, seed: int) -> Trial:
    model, payoff, truth, epsilon, options, asset, tolerance = setup
    options = {"epsilon": epsilon, **options}
    result = engine.price(model, payoff, seed=seed, **options)
    value, rmse = result.price, result.rmse
    greeks = result.greeks if asset is None else (result.asset_greeks or ())[asset]
    for greek in (greeks or {}).values():
        value, rmse = greek.value, greek.rmse
    error, rmse = (value - truth) / epsilon, rmse / epsilon
    seconds, warned = result.elapsed_seconds, bool(result.warnings)
    return Trial(error, rmse, seconds, result.converged, warned, tolerance / epsilon)


def known(case: str, epsilon: float, options: dict[str, Any]) -> Setup:
    model, payoff = load(case)
    # Several published prices have too few digits. Tests hold `reference` to all of them.
    reference = payoff.reference(model)
    return Setup(
        model, payoff, reference.price if reference else CASES[case]["price"], epsilon, options
    )


def _desk(case: str, epsilon: float) -> Setup:
    model, payoff = load_desk(case)
    reference = payoff.reference(model)
    return Setup(model, payoff, reference.price if reference else DESK[case]["price"], epsilon, {})


def _daily_swap(epsilon: float) -> Setup:
    model, weekly = load_desk("weekly-variance-swap")
    daily = replace(weekly, observations=126)
    return Setup(model, daily, daily.reference(model).price, epsilon, {})


def drawn(index: int) -> Setup:
    """At half the error of a pilot, so that the driver has work to do whatever the model."""
    model, payoff = draw_case(np.random.default_rng(index))
    epsilon = model.s0
    for _ in range(2):  # at a very loose epsilon, most of the error is a loose closed form's
        pilot = engine.price(model, payoff, epsilon=epsilon, seed=2**32)
        epsilon = max(pilot.rmse / 2, 1e-7 * model.s0)
    assert pilot.reference is not None
    return Setup(model, payoff, pilot.reference.price, epsilon, {})


def drawn_barrier(index: int) -> Setup:
    """With no carry, a knock-out struck at its barrier is worth the distance to it."""
    rng = np.random.default_rng(index)
    model, like = draw_case(rng)
    distance = 0.3 * 80 ** rng.random()
    option, kind, side = [("call", "down_out", -1), ("put", "up_out", 1)][index % 2]
    level = model.s0 + side * distance
    payoff = engine.Barrier(
        option=option, strike=level, barrier=level, kind=kind, maturity=min(like.maturity, 3)
    )
    return Setup(replace(model, r=0, q=0), payoff, distance, max(0.05, 0.01 * distance), {})


def of_greek(case: tuple[Any, Any], name: str) -> Setup:
    return _greek(case, name, true_greek(*case, name))


def _greek(case: tuple[Any, Any], name: str, truth: float, asset: int | None = None) -> Setup:
    model, payoff = case
    size = max(abs(truth), GREEK_FLOOR * typical_size(name, model, payoff, asset))
    options = {"epsilon": model.parts[0].s0, "greeks": [name], "greek_tolerance": _GREEK_TOLERANCE}
    return Setup(model, payoff, truth, _GREEK_TOLERANCE * size, options, asset)


def drawn_greek(index: int) -> Setup:
    return of_greek(
        draw_case(np.random.default_rng(index)), list(NINE_GREEKS)[index % len(NINE_GREEKS)]
    )


def _no_drift(x: Any) -> Any:
    return [0, 0]


def _clark_cameron(x: Any) -> Any:
    return [[1, 0], [0, x[0]]]


def _call(x: Any) -> Any:
    return np.maximum(x[1], 0)


def _own_sde() -> Setup:
    model = engine.SDE(x0=[0, 0], drift=_no_drift, diffusion=_clark_cameron)
    truth = CASES["paper-clark-cameron-call"]["price"]
    return Setup(model, engine.CustomPayoff(function=_call, maturity=1), truth, 1e-3, {})


def _correlated_pair(epsilon: float) -> Setup:
    """No true value is known, so a run at an eighth of epsilon stands in for one."""
    asset = engine.Asset(s0=100, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
    model = engine.MultiHeston(r=0.03, assets=[asset] * 2, correlation=[[1, 0.5], [0.5, 1]])
    payoff = engine.European(option="call", strike=100, maturity=1, underlying="min")
    long_run = engine.price(model, payoff, epsilon=epsilon / 8, seed=2**32)
    return Setup(model, payoff, long_run.price, epsilon, {})


def _hard(name: str, epsilon: float) -> Setup:
    """The independent price is too rough for this, so a long run that agrees with it stands in."""
    model, payoff = load(name)
    return Setup(model, payoff, HARD[name]["long_run"], epsilon, {})


class Row(NamedTuple):
    name: str
    epsilon: object
    setups: list[Callable[[], Setup]]
    seeds: int  # for each setup
    product: str = ""  # for the summary, where its payoffs do not say


def _derived(case: Callable[[], tuple[Any, Any, float]], epsilon: float) -> Setup:
    return Setup(*case(), epsilon, {})


def _rows(seeds: int, models: int) -> Iterator[Row]:
    for case, epsilon, options in _CASES:
        name = " ".join([f"`{case}`", *(str(value or "unreduced") for value in options.values())])
        yield Row(name, epsilon, [partial(known, case, epsilon, options)], seeds)
    for name, derive, epsilon in _DERIVED:
        yield Row(name, epsilon, [partial(_derived, derive, epsilon)], seeds)
    for name in HARD:
        epsilon = _HARD_EPSILONS.get(name, 0.01)
        hard = partial(_hard, name, epsilon)
        yield Row(f"`{name}`, against a long run", epsilon, [hard], seeds // 8)
    pair = partial(_correlated_pair, 0.04)
    yield Row("lower of two correlated assets, against a long run", 0.04, [pair], seeds)
    yield Row("Clark-Cameron call as a user's SDE", 1e-3, [_own_sde], seeds)
    yield Row(f"{models} drawn models", "varies", [partial(drawn, i) for i in range(models)], 10)
    barriers: list[Callable[[], Setup]] = [partial(drawn_barrier, i) for i in range(models)]
    yield Row(f"barriers on {models} drawn models", "varies", barriers, 4)
    tolerance = f"{_GREEK_TOLERANCE:.0%}"
    for case in _GREEK_CASES:
        nine: list[Callable[[], Setup]] = [
            partial(of_greek, load(case), name) for name in NINE_GREEKS
        ]
        yield Row(f"nine Greeks of `{case}`", tolerance, nine, seeds // 4)
    greeks: list[Callable[[], Setup]] = [partial(drawn_greek, i) for i in range(models)]
    yield Row(f"Greeks of {models} drawn models", tolerance, greeks, 4)
    yield from _structured_rows(seeds)
    yield from _market_rows(seeds, models)


def _market(case: str, epsilon: float) -> Setup:
    job = prepared(MARKET_CASES[case]["request"] | {"epsilon": 1})[1]
    model, payoff = job._model, job._payoffs[0]
    reference = payoff.reference(model)
    if reference:
        return Setup(model, payoff, reference.price, epsilon, {})
    truth, tolerance = MARKET_CASES[case]["price"], MARKET_CASES[case]["tolerance"]
    return Setup(model, payoff, truth, epsilon, {}, tolerance=tolerance)


def _local_note(steep: bool) -> Setup:
    model, note = _market("local-note", 0.01)[:2]
    model = replace(model, surface=steep_at_first(0.2)) if steep else model
    return Setup(model, note, phoenix_by_pde(model, note), 0.01, {})


def _on_lattice(draw: Callable[[int], tuple[Any, Any]], index: int) -> Setup:
    model, payoff = draw(index)
    return Setup(model, payoff, payoff.reference(model).price, 0.02, {})


def _market_rows(seeds: int, models: int) -> Iterator[Row]:
    for name, case in MARKET_CASES.items():
        epsilon = EPSILONS.get(name) or float(f"{max(2 * case['tolerance'], 0.01):.1g}")
        product = _LOCAL * (case["topic"] == "local")
        setups: list[Callable[[], Setup]] = [partial(_market, name, epsilon)]
        yield Row(f"{case['topic']}: `{name}`", epsilon, setups, seeds // 4, product)
    for name, steep in (("`local-note`", False), ("that note on a steep surface", True)):
        yield Row(f"local: {name}, by PDE", 0.01, [partial(_local_note, steep)], seeds, _LOCAL)
    for name, draw in (("Americans", drawn_american), ("callable notes", drawn_callable)):
        setups = [partial(_on_lattice, draw, index) for index in range(models // 2)]
        yield Row(f"exercise: {len(setups)} drawn {name}", 0.02, setups, 1)


def _product(row: Row, setup: Setup) -> str:
    if row.product or "greeks" in setup.options:
        return row.product or "Greeks"
    if setup.payoff.has_right:
        return "Early exercise"
    return next(
        (name for name, kinds in _PRODUCTS.items() if isinstance(setup.payoff, kinds)),
        "Europeans, Asians and digitals",
    )


def _structured_rows(seeds: int) -> Iterator[Row]:
    for case, epsilon in _DESK_CASES:
        yield Row(f"desk: `{case}`", epsilon, [partial(_desk, case, epsilon)], seeds)
    yield Row("desk: a daily variance swap", 0.01, [partial(_daily_swap, 0.01)], seeds)
    note, tolerance = (FLAT, TWO_DATE_NOTE), f"{_GREEK_TOLERANCE:.0%}"
    exact = partial(Setup, *note, two_date_note()[0], 0.002, {})
    yield Row("desk: a note with two dates, by quadrature", 0.002, [exact], seeds)
    five: list[Callable[[], Setup]] = [
        partial(_greek, note, name, truth) for name, truth in two_date_greeks().items()
    ]
    yield Row("desk: five Greeks of that note", tolerance, five, seeds // 4)
    pair, truths = load_desk("two-asset-greeks"), DESK["two-asset-greeks"]
    by_asset: list[Callable[[], Setup]] = [
        partial(_greek, pair, name, truth, asset)
        for asset, greeks in [(None, truths["greeks"]), *enumerate(truths["asset_greeks"])]
        for name, truth in greeks.items()
    ]
    yield Row("desk: five Greeks of `two-asset-greeks`", tolerance, by_asset, seeds // 4)


def _rms(values: list[float]) -> float:
    return math.sqrt(sum(value**2 for value in values) / len(values))


def summary(trials: list[Trial]) -> tuple[float, float, float]:
    """Observed RMSE, reported RMSE, and the share of errors within 3 reported."""
    covered = sum(abs(t.error) <= max(3 * t.rmse, t.slack) for t in trials) / len(trials)
    return _rms([t.error for t in trials]), _rms([t.rmse for t in trials]), covered


def _figures(trials: list[Trial]) -> list[str]:
    observed, reported, covered = summary(trials)
    mean = Trial(*np.mean(trials, axis=0))
    errors = [f"{value:.2f}" for value in (observed, reported, mean.error)]
    return [*errors, f"{covered:.1%}", f"{mean.warned:.1%}", f"{mean.seconds:.2f}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--workers", type=int, help="one for each core if absent")
    arguments = parser.parse_args()
    results: list[list[Trial]] = []
    by_product: dict[str, list[Trial]] = {}

    def lines(pool: ProcessPoolExecutor) -> Iterator[list[object]]:
        for row in _rows(arguments.seeds, arguments.models):
            if any(word in row.name for word in arguments.words):
                setups = [setup for make in row.setups for setup in [make()] * row.seeds]
                results.append(list(pool.map(trial, setups, range(len(setups)))))
                by_product.setdefault(_product(row, setups[0]), []).extend(results[-1])
                yield [row.name, row.epsilon, *_figures(results[-1])]
        yield ["all", "", *_figures(list(chain(*results)))]

    header = ["case", "ε", "observed RMSE/ε", "reported rmse/ε", "mean error/ε", "within 3 rmse"]
    with ProcessPoolExecutor(arguments.workers) as pool:
        table([*header, "warned", "seconds"], lines(pool))
    totals = ([name, f"{len(each):,}", *_figures(each)[:4]] for name, each in by_product.items())
    table(["product", "runs", *header[2:]], totals)
    every, worst = list(chain(*results)), max(summary(trials)[0] for trials in results)
    observed, reported, covered = summary(every)
    unconverged = sum(not trial.converged for trial in every)
    print(f"\n{len(every)} runs, {unconverged} unconverged")
    return int(worst > 1.1 or covered < 0.98 or reported > 2 * observed or unconverged > 0)


if __name__ == "__main__":
    sys.exit(main())
