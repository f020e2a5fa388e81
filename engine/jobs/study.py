"""The paper's convergence study (its section 6.1), for any model and payoff."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.core.errors import InvalidInput, OutOfTime, check_count, check_positive
from engine.core.results import Notice, Rates, Totals
from engine.driver.driver import Driver
from engine.driver.hierarchy import LevelTerm, Row, Strategy
from engine.driver.moments import Moments
from engine.estimator.multilevel import Estimator
from engine.jobs.base import Submission
from engine.jobs.diagnostics import consistency, fit_rates, kurtosis
from engine.jobs.preparation import Preparation, Trade
from engine.jobs.projection import Measured, project
from engine.jobs.report import INFINITE_VARIANCE
from engine.jobs.rounds import Simulation, interleave, sampling_submissions
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from engine.settings import ESTIMATORS, Settings

DEFAULT_SAMPLES = 50_000
_DEFAULT_LEVELS = 7
_WORK_A_SECOND = 3e8  # of the time limit: what runs may plan on, with one slow core
_ROWS = {"standard": Row.STANDARD, "antithetic": Row.SAMPLE}


@dataclass(frozen=True)
class Correction:
    mean: float
    variance: float
    kurtosis: float | None


@dataclass(frozen=True)
class StudyLevel:
    """Both estimators on the same paths. On the first level, each is the payoff itself."""

    level: int
    steps: int
    samples: int
    payoff_mean: float
    payoff_variance: float
    consistency: float | None
    standard: Correction
    antithetic: Correction


@dataclass(frozen=True)
class StudyRun:
    """`samples` is by level, from `first_level`. The costs are those of these samples alone."""

    epsilon: float
    estimator: str
    first_level: int
    samples: tuple[int, ...]
    cost: int
    random_numbers: int
    projected: bool


@dataclass(frozen=True, kw_only=True)
class Study(Totals):
    """The outcome of `study`."""

    levels: tuple[StudyLevel, ...]
    rates: Mapping[str, Rates]
    runs: tuple[StudyRun, ...]
    warnings: tuple[Notice, ...]


class Convergence:
    """A `Job`: measure each level, then do the runs that there is time for."""

    def __init__(
        self,
        model: Model,
        payoff: Payoff,
        *,
        scheme: str,
        seed: int,
        max_level: int | None,
        samples: int,
        epsilons: Sequence[float] | None,
        seconds: float,
    ) -> None:
        model, scheme = model.until(payoff.maturity), model.choose_scheme(scheme)
        try:
            payoff.check(model)
        except InvalidInput as error:
            raise error.within("payoff") from None
        expectation = pricer_of(payoff, model).expectation(Method(scheme, False, model))
        self.max_level = (
            max(_DEFAULT_LEVELS, expectation.lowest_level + 2) if max_level is None else max_level
        )
        check_count(
            "max_level",
            self.max_level,
            expectation.lowest_level + 2,
            expectation.schedule.max_level,
        )
        check_count("samples", samples, 100)
        decade = min(max(round(math.log10(expectation.unit)), -26), 17)  # within a request's range
        self.epsilons = epsilons or [float(f"{digit}e{decade - 4}") for digit in (50, 20, 10, 5)]
        for index, epsilon in enumerate(self.epsilons):
            check_positive(f"epsilons.{index}", epsilon)

        self._model, self._payoff, self._samples = model, payoff, samples
        self._settings = Settings(
            epsilon=1, seed=seed, scheme=scheme, sampling="pseudo", variance_reduction=False
        )
        self._budget = _WORK_A_SECOND * seconds
        self._planned = math.inf
        self._terms = [
            LevelTerm(n, n > expectation.lowest_level)
            for n in range(expectation.lowest_level, self.max_level + 1)
        ]
        self._multilevels: dict[str, Estimator[Trade]] = {}
        self._measurement: Driver | None = None
        self._runs: dict[tuple[float, str], Simulation[Trade]] = {}
        self._rounds = self._script()

    def next_round(self) -> Iterator[Submission] | None:
        return next(self._rounds, None)

    def _script(self) -> Iterator[Iterator[Submission]]:
        yield map(self._prepare, ESTIMATORS)
        multilevel, seed = self._multilevels["antithetic"], self._settings.seed
        self._measurement = driver = Driver(multilevel.hierarchy)
        self._planned = self._work(multilevel, dict.fromkeys(self._terms, self._samples))
        yield interleave(
            sampling_submissions(
                multilevel.sampler, seed, term, range(self._samples), driver.add, with_standard=True
            )
            for term in self._terms
        )
        costs = {
            key: self._work(self._multilevels[key[1]], self._project(*key)) for key in self._keys()
        }
        for epsilon, estimator in sorted(costs, key=costs.__getitem__):
            if self._planned + costs[epsilon, estimator] <= self._budget:
                self._planned += costs[epsilon, estimator]
                aimed = replace(self._multilevels[estimator], accuracies=np.array([epsilon]))
                self._runs[epsilon, estimator] = Simulation(aimed, self._settings)
        while live := [run for run in self._runs.values() if not run.finished]:
            yield interleave([term for run in live for term in run.submissions()])
            for run in live:
                run.plan()

    def _keys(self) -> list[tuple[float, str]]:
        return [(epsilon, estimator) for epsilon in self.epsilons for estimator in ESTIMATORS]

    def _prepare(self, estimator: str) -> Submission:
        def adopt(multilevels: list[Estimator[Trade]]) -> None:
            multilevel = multilevels[0]
            if multilevel.hierarchy.strategy is Strategy.BEST:  # the paper's runs use every level
                multilevel = replace(
                    multilevel, hierarchy=replace(multilevel.hierarchy, strategy=Strategy.FULL)
                )
            self._multilevels[estimator] = multilevel

        settings = replace(self._settings, estimator=estimator)
        return Submission(Preparation(self._model, {0: self._payoff}, settings), adopt)

    @staticmethod
    def _work(multilevel: Estimator[Trade], counts: Mapping[LevelTerm, int]) -> float:
        return sum(multilevel.sampler.work(term) * count for term, count in counts.items())

    def _levels(self) -> list[Moments]:
        if not self._measurement or not all(map(self._measurement.count, self._terms)):
            raise OutOfTime
        return [self._measurement.moments[term][:, 0] for term in self._terms]

    def _rates(self, estimator: str) -> Rates:
        sampler, terms = self._multilevels[estimator].sampler, self._terms[1:]
        return fit_rates(
            [sampler.schedule.steps(term.level) for term in terms],
            [level[_ROWS[estimator]] for level in self._levels()[1:]],
            [sampler.cost(term) for term in terms],
        )

    def _project(self, epsilon: float, estimator: str) -> dict[LevelTerm, int]:
        multilevel, like = (
            self._multilevels[estimator],
            estimator if estimator in _ROWS else "antithetic",
        )
        measured = Measured(self._levels(), _ROWS[like], self._rates(like))
        return project(measured, multilevel.hierarchy, float(multilevel.targets(epsilon)[0]))

    def _run(self, epsilon: float, estimator: str) -> StudyRun:
        sampler, run = self._multilevels[estimator].sampler, self._runs.get((epsilon, estimator))
        if run and run.finished:
            counts = {term: run.driver.count(term) for term in run.assess().summed}
        else:
            counts = self._project(epsilon, estimator)
        return StudyRun(
            epsilon,
            estimator,
            first_level=min(counts).level,
            samples=tuple(counts.values()),
            cost=sum(sampler.cost(term) * count for term, count in counts.items()),
            random_numbers=sum(sampler.random_numbers(s) * count for s, count in counts.items()),
            projected=not (run and run.finished),
        )

    def fraction_done(self) -> float:
        drivers = [self._measurement, *(run.driver for run in self._runs.values())]
        return min(
            0.99,
            sum(driver.spent for driver in drivers if driver)
            / max(self._planned, self._budget / 2),
        )

    def result(self, elapsed_seconds: float) -> Study:
        levels = self._levels()
        multilevel = self._multilevels["antithetic"]
        warnings = [
            *self._payoff.input_warnings(self._model),
            *self._model.notices(self._settings.scheme),
        ]
        if multilevel.items[0].infinite_variance:
            warnings.append(INFINITE_VARIANCE)
        if any(level.count < self._samples for level in levels):
            message = "Time ran out before every level had its samples. Raise time_limit."
            warnings.append(Notice("time_limit", message))
        measured = list(zip(self._terms, levels, [None, *levels], strict=False))
        return Study(
            levels=tuple(_describe(multilevel, *each) for each in measured),
            rates={estimator: self._rates(estimator) for estimator in _ROWS},
            runs=tuple(self._run(*key) for key in self._keys()),
            warnings=tuple(warnings),
            seed=self._settings.seed,
            cost=sum(multilevel.sampler.cost(term) * level.count for term, level, _ in measured)
            + sum(run.cost for run in self._runs.values()),
            elapsed_seconds=elapsed_seconds,
        )


def _describe(
    multilevel: Estimator[Trade], term: LevelTerm, level: Moments, below: Moments | None
) -> StudyLevel:
    unit = float(multilevel.units[0])
    payoff, standard, antithetic = (
        Correction(unit * float(m.mean), unit * unit * float(m.variance), kurtosis(m))
        for m in (level[Row.PAYOFF], level[Row.STANDARD], level[Row.SAMPLE])
    )
    steps = multilevel.sampler.schedule.steps(term.level)
    return StudyLevel(
        term.level,
        steps,
        level.count,
        payoff.mean,
        payoff.variance,
        consistency(level, below),
        standard,
        antithetic,
    )
