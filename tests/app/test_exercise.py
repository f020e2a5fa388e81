"""Early exercise as requests: its terms, the pool, solving and the stream."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.app.test_terms import BEGUN, FLAT, QUANTO, request
from tests.cases import MARKET_CASES, SEEDED, fault, prepared, priced
from tests.engine.test_exercise import assert_between
from tests.server import events, wait_until_busy, wait_until_idle

PUT = {"type": "american", "option": "put", "strike": 100, "maturity": 1, "exercise": 4}
NOTE = {
    "type": "autocallable",
    "issuer_call": True,
    "maturity": 1,
    "observations": 4,
    "coupon": 0.025,
    "knock_in_barrier": 0.75,
}
QUARTERLY = {"every": "3m", "first": "2026-10-02"}
SCHEDULED = NOTE | {"maturity": "2027-07-02", "observations": QUARTERLY}
CURVE = {"times": [0.5, 1], "rates": [0.01, 0.06]}


def built(payoff):
    return prepared(request(payoff, epsilon=1))[1]._payoffs[0]


@pytest.mark.parametrize("market", [{"r": CURVE}, {"q": CURVE}, {"quanto": QUANTO}])
def test_curves_and_quantos_against_the_lattice(market):
    result = priced(request(PUT | {"exercise": None}, model=FLAT | market, epsilon=0.08))
    assert_between(result, result.reference.price)


def test_a_leverage_of_one_is_heston():
    from_data = MARKET_CASES["heston-bermudan-put"]
    one = {"times": [1], "moneyness": [0.5, 2], "values": [[1, 1]]}
    asked = from_data["request"]
    result = priced(asked | {"model": asked["model"] | {"leverage": one}, "epsilon": 0.06})
    assert_between(result, from_data["price"], from_data["tolerance"])


@pytest.mark.parametrize(
    "payoff",
    [
        PUT | {"exercise": "continuous"},
        PUT | {"maturity": "2027-07-02", "exercise": {"every": "3m", "first": "2026-01-02"}},
        PUT | {"exercise": ["2026-01-02"]},
        NOTE,
        SCHEDULED | {"issuer_call": {"every": "3m", "first": "2027-01-02"}},
        BEGUN | {"issuer_call": ["2026-04-01", "2026-10-01"]},
        BEGUN | {"issuer_call": ["2026-04-01"]},
    ],
)
def test_the_pool_and_a_reposted_echo_give_the_same_bits(server, payoff):
    asked = request(payoff, epsilon=0.1, seed=0)
    first = server.price(asked)
    again = server.price(first["request"])
    assert first["converged"] and first["exercise"] and again["exercise"] == first["exercise"]
    assert again["price"] == first["price"] == priced(asked).price


@pytest.mark.parametrize(
    ("payoff", "field", "words"),
    [
        (NOTE | {"issuer_call": [0.3]}, "issuer_call.0", "nearest is 0.25"),
        (NOTE | {"issuer_call": []}, "issuer_call", "empty"),
        (NOTE | {"issuer_call": [0.5, 2]}, "issuer_call.1", "after the maturity"),
        (NOTE | {"issuer_call": [1], "bonus": 0.1}, "issuer_call.0", "upside"),
        (BEGUN | {"issuer_call": ["2026-04-01", "2026-10-02"]}, "issuer_call", "has 0.252"),
        (PUT | {"exercise": [1.5]}, "exercise.0", "after the maturity"),
        (PUT | {"exercise": []}, "exercise", ""),
        (PUT | {"option": "forward"}, "option", "'call'"),
        (PUT | {"type": "bermudan"}, "type", "'american'"),
    ],
)
def test_bad_terms_are_named(payoff, field, words):
    culprit, message = fault(request(payoff))
    assert culprit == f"payoff.{field}" and words in message


@SEEDED
@given(st.lists(st.integers(0, 8), min_size=1, max_size=5))
def test_dates_count_in_any_order_and_a_call_must_be_an_observation(eighths):
    times = [n / 8 for n in eighths]
    early = tuple(sorted(set(times) - {1}))
    assert built(PUT | {"exercise": times}).early_dates == early
    note = NOTE | {"issuer_call": times}
    if strays := [index for index, n in enumerate(eighths) if n % 2 or not n]:
        assert fault(request(note))[0] == f"payoff.issuer_call.{strays[0]}"
    else:
        assert built(note).call_dates == early


def test_solving_for_a_callable_notes_coupon(server):
    asked = request(NOTE, solve_for="coupon", target=100, epsilon=0.05, seed=0)
    answer = server.price(asked, "/solve")
    assert answer["converged"]
    assert answer["exercise"]["lower"]["value"] <= answer["price"]
    assert answer["price"] <= answer["exercise"]["upper"]["value"]
    assert answer["reference"]["price"] == pytest.approx(100, abs=4 * answer["rmse"])


def test_a_study_is_refused_with_the_reason(server):
    response = server.post({"model": FLAT, "payoff": PUT}, "/convergence")
    assert response.status_code == 422 and "early exercise" in response.text


def test_the_stream_ends_with_the_same_price(server):
    asked = request(PUT, epsilon=0.02, seed=0)
    *_, (name, result) = events(server.post(asked, "/price/stream").iter_lines())
    assert (name, result["price"]) == ("result", server.price(asked)["price"])


def test_work_stops_when_the_client_leaves(server):
    with server.holding(request(PUT | {"exercise": None}, epsilon=1e-5)):
        wait_until_busy(server.workers())
    wait_until_idle(server.workers())
    assert server.metric("mlmc_requests_in_flight") == 0
