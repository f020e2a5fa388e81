"""The payoffs' fields, and what kind of value a cell holds for each."""

from enum import Enum, auto

from app.sheets.book import lists


class Kind(Enum):
    TEXT = auto()
    FLAG = auto()
    NUMBER = auto()
    FRACTION = auto()  # a number that may be written as a percentage, or in basis points
    TIME = auto()
    NUMBERS = auto()
    FRACTIONS = auto()
    LEVELS = auto()  # one fraction, or a list that may have gaps
    TIMES = auto()
    PAYMENTS = auto()  # times, or a lag in business days
    DATES = auto()  # a count, a list of times, a schedule or `continuous`
    CALLS = auto()  # a flag, a list of times or a schedule


KINDS = {
    field: kind
    for kind, fields in {
        Kind.TEXT: "id type option kind average strike_type underlying rebate_at pay_at measure",
        Kind.FLAG: "touched memory knocked_in",
        Kind.NUMBER: "strike barrier cash rebate notional initial past_average past_years "
        "past_extreme last_reset_price missed_coupons annualisation past_observations",
        Kind.FRACTION: "moneyness local_floor local_cap global_floor global_cap past_variance "
        "coupon knock_in_barrier put_strike put_gearing protection bonus participation "
        "upside_strike upside_cap missed_amount funding_spread cap",
        Kind.TIME: "maturity payment start",
        Kind.NUMBERS: "past_fixings",
        Kind.FRACTIONS: "weights basket_weights past_returns",
        Kind.LEVELS: "autocall_barrier coupon_barrier",
        Kind.TIMES: "window",
        Kind.PAYMENTS: "payments",
        Kind.DATES: "fixings monitoring resets observations knock_in_monitoring exercise",
        Kind.CALLS: "issuer_call",
    }.items()
    for field in fields.split()
}
# Those of the first release. A stored book may have a column of its own by any other's name.
_FIRST = (
    "id type option kind average strike_type underlying rebate_at pay_at measure touched memory "
    "knocked_in strike barrier cash rebate notional initial past_average past_years past_extreme "
    "last_reset_price missed_coupons moneyness local_floor local_cap global_floor global_cap "
    "past_variance coupon knock_in_barrier put_strike maturity payment start past_fixings weights "
    "basket_weights past_returns autocall_barrier coupon_barrier fixings monitoring resets "
    "observations knock_in_monitoring"
)
FIRST_FIELDS = tuple(_FIRST.split())
LATER_FIELDS = tuple(field for field in KINDS if field not in FIRST_FIELDS)


def kind_in_row(field: str, product: str | None, texts: dict[str, str]) -> Kind:
    """`80 120` is two barriers or 80,120, and only the rest of the row can tell which."""
    if field == "barrier" and texts.get("kind", "").lower().startswith(("dou", "dk")):
        return Kind.NUMBERS
    if field == "initial" and "underlying" in texts:
        return Kind.NUMBERS
    if field == "coupon" and lists.has_several(texts[field]):
        return Kind.FRACTIONS
    if field == "strike" and product == "variance":
        return Kind.FRACTION
    return KINDS[field]
