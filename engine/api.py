"""The engine as plain Python calls, run in the caller's process."""

from collections.abc import Sequence

from engine.convergence import DEFAULT_SAMPLES, Convergence, Study
from engine.jobs import run
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.pricing import Pricing, only_result
from engine.results import Result
from engine.settings import Settings, checked_seed


def price(
    model: Model,
    payoff: Payoff,
    *,
    epsilon: float,
    estimator: str = "antithetic",
    scheme: str = "auto",
    sampling: str = "auto",
    variance_reduction: bool = True,
    seed: int | None = None,
    time_limit: float | None = None,
) -> Result:
    """Price a payoff to a root-mean-square error of `epsilon`, in the price's own units.

    The options are those of `POST /price`, and give the same price. Without `time_limit`, in
    seconds, the call takes as long as `epsilon` needs.
    """
    settings = Settings(
        epsilon=epsilon,
        seed=checked_seed(seed),
        estimator=estimator,
        scheme=scheme,
        sampling=sampling,
        variance_reduction=variance_reduction,
    )
    return only_result(run(Pricing(model, [payoff], settings, "payoff"), time_limit))


def study(
    model: Model,
    payoff: Payoff,
    *,
    scheme: str = "auto",
    max_level: int | None = None,
    samples: int = DEFAULT_SAMPLES,
    epsilons: Sequence[float] | None = None,
    seed: int | None = None,
    time_limit: float = 10.0,
) -> Study:
    """The paper's convergence study, with the options of `POST /convergence`."""
    job = Convergence(
        model,
        payoff,
        scheme=scheme,
        seed=checked_seed(seed),
        max_level=max_level,
        samples=samples,
        epsilons=epsilons,
        seconds=time_limit,
    )
    return run(job, time_limit)
