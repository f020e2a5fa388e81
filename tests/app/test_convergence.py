import pytest

import engine
from tests.cases import CASES, load, request_for
from tests.server import PATIENCE

COSINE = request_for("paper-clark-cameron-cosine", seed=0, max_level=6, samples=40_000)


def test_the_study_shows_the_papers_results(server):
    answer = server.price(COSINE | {"epsilons": [1e-3, 1e-6]}, "/convergence")
    levels, rates = answer["levels"], answer["rates"]
    assert [level["steps"] for level in levels] == [2**n for n in range(7)]
    assert rates["standard"]["beta"] == pytest.approx(1, abs=0.15)
    assert rates["antithetic"]["beta"] == pytest.approx(2, abs=0.15)
    assert rates["antithetic"]["alpha"] == pytest.approx(1, abs=0.15)
    assert all(level["consistency"] < 1 for level in levels[1:])
    total = sum(level["antithetic"]["mean"] for level in levels)
    assert total == pytest.approx(CASES["paper-clark-cameron-cosine"]["price"], abs=0.01)

    runs = {(run["epsilon"], run["estimator"]): run for run in answer["runs"]}
    assert [runs[e, "standard"]["projected"] for e in (1e-3, 1e-6)] == [False, True]
    flat = [e**2 * runs[e, "antithetic"]["random_numbers"] for e in (1e-3, 1e-6)]
    assert 0.5 < flat[1] / flat[0] < 2
    costs = [runs[1e-6, name]["cost"] for name in ("antithetic", "standard", "single_level")]
    assert costs == sorted(costs)

    direct = engine.study(
        *load("paper-clark-cameron-cosine"),
        seed=0,
        max_level=6,
        samples=40_000,
        epsilons=[0.1],
        time_limit=PATIENCE,
    )
    assert direct.levels[6].standard.variance == levels[6]["standard"]["variance"]


def test_a_projection_is_close_to_the_run(monkeypatch):
    def runs():
        return engine.study(
            *load("paper-clark-cameron-call"), seed=0, epsilons=[1.5e-3], time_limit=PATIENCE
        ).runs

    real = runs()
    monkeypatch.setattr("engine.jobs.study._WORK_A_SECOND", 0)
    for run, projection in zip(real, runs(), strict=True):
        assert (run.projected, projection.projected) == (False, True)
        assert 1 / 3 < projection.cost / run.cost < 3  # they may differ by a level


@pytest.mark.parametrize(
    "case_id", ["asian-fully-fixed", "no-variance-at-all", "kkkw-daily-6m-100"]
)
def test_degenerate_and_discrete_contracts(server, case_id):
    answer = server.cut_short(
        request_for(case_id, seed=0, samples=1000, max_level=3), "/convergence"
    )
    assert len(answer["runs"]) == 3 * len(answer["request"]["epsilons"])


def test_the_time_limit_holds(server):
    answer = server.cut_short(COSINE | {"samples": 10**8}, "/convergence")
    assert [warning["code"] for warning in answer["warnings"]] == ["time_limit"]
    assert all(level["samples"] < 10**8 for level in answer["levels"])
