"""At-the-money calls for one year, with the parameters of Fang and Oosterlee (2008)."""

from typing import Any

from tests.cases import request_for

Request = dict[str, Any]

EUROPEAN: Request = request_for("fang-oosterlee-1y")


def asian(fixings: int) -> Request:
    return EUROPEAN | {"payoff": EUROPEAN["payoff"] | {"type": "asian", "fixings": fixings}}
