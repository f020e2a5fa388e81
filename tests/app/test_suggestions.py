"""Only a misspelling gets a suggestion. A word that merely looks alike gets the choices."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.schemas.spelling import nearest
from tests.app.test_schedules import MODEL, asian, trade
from tests.cases import SEEDED, fault

NAMES = ["european", "autocallable", "black_scholes", "heston", "variance", "lookback"]


@pytest.mark.parametrize(
    ("request_", "choice"),
    [
        *[(trade(type=name), "'american'") for name in ("bermudan", "basket")],
        *[(asian() | {"model": MODEL | {"type": name}}, "'heston'") for name in ("merton", "sabr")],
        *[(asian() | {"greeks": [name]}, "'gamma'") for name in ("vanna", "veta", "zeta", "d_q")],
        (asian() | {"day_count": "act_364"}, "'act_360'"),
        (asian() | {"day_count": "30_360"}, "'act_360'"),
        (trade(type="autocallable", observations=2, knock_out_barrier=1), "autocall_barrier"),
    ],
)
def test_another_word_gets_the_choices(request_, choice):
    message = fault(request_)[1]
    assert "did you mean" not in message and choice in message


def test_a_volatility_is_not_passed_off_as_a_variance():
    assert "squared" in fault(asian() | {"model": MODEL | {"type": "heston"}})[1]


@SEEDED
@given(st.sampled_from(NAMES), st.integers(0, 4), st.sampled_from("aeqz"))
def test_any_one_slip_is_traced_to_its_word(name, at, letter):
    head, (one, two), tail = name[:at], name[at : at + 2], name[at + 2 :]
    for middle in (two, two + one, letter + two, one + letter + two):
        assert nearest(head + middle + tail, NAMES) == name
