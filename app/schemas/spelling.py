"""What a caller meant by a key or a name. A mere spelling is accepted, and the rest suggested."""

import re
from collections.abc import Collection
from itertools import product

_LONG_WORD = 9  # letters, among which two slips still leave it plain
_SYMBOLS = str.maketrans(
    {"κ": "kappa", "θ": "theta", "σ": "sigma", "ρ": "rho", "ε": "epsilon", "₀": "0"}
)


def _table(synonyms: dict[str, str]) -> dict[str, list[str]]:
    table: dict[str, list[str]] = {}
    for name, words in synonyms.items():
        for word in words.split():
            table.setdefault(word, []).append(name)
    return table


# Other libraries' and authors' words. They are only suggested: η is σ to one and θ to another.
_KEYS = _table(
    {
        "s0": "s so spot spotprice underlyingprice stockprice initialprice price",
        "v0": "v vo var0 variance initialvariance spotvariance nu0 vol volatility",
        "volatility": "vol sigma iv impliedvol impliedvolatility",
        "valuation_date": "date today asof asofdate evaluationdate pricingdate referencedate",
        "day_count": "daycounter basis dcc",
        "payment": "paymentdate settlement paydate",
        "every": "frequency period tenor step",
        "first": "start from",
        "last": "end to until",
        "calendar": "calendars exchange holidays",
        "roll": "convention businessdayconvention bdc adjustment",
        "time": "date exdate t",
        "times": "dates pillars tenors",
        "amount": "cash value",
        "rates": "zeros zerorates",
        "discounts": "discountfactors dfs",
        "r": "rate riskfreerate riskfree interestrate rf rd discountrate",
        "q": "dividendyield divyield div yield d",
        "kappa": "k meanreversion reversion speed lambda mr",
        "theta": "vbar vinf longrunvariance longtermvariance longvar meanvariance",
        "sigma": "eta xi η ξ nu vov volofvol volvol volofvariance volatilityofvolatility epsilon",
        "rho": "correlation corr",
        "correlation": "corr correlations correlationmatrix corrmatrix rho",
        "strike": "k x strikeprice exerciseprice",
        "maturity": "t expiry expiration expirydate texp tau ttm tenor timetomaturity",
        "option": "optiontype callput putcall cp right side",
        "barrier": "b h level barrierlevel",
        "kind": "barriertype knock direction",
        "monitoring": "observations fixings dates",
        "fixings": "observations monitoring dates fixingdates nfixings",
        "basket_weights": "weights",
        "cash": "payout amount notional",
        "epsilon": "eps tol tolerance rmse accuracy targetrmse precision",
        "time_limit": "timeout",
        "payoff": "product instrument contract trade payoffs",
        "payoffs": "payoff products trades",
    }
)
# Each of these can mean only one thing among a field's choices, so it is accepted.
_NAMES = _table(
    {
        "call": "c",
        "put": "p",
        "up_out": "upandout uo",
        "up_in": "upandin ui",
        "down_out": "downandout do",
        "down_in": "downandin di",
        "double_out": "doubleknockout dko",
        "double_in": "doubleknockin dki",
        "black_scholes": "bs bsm blackscholesmerton gbm",
        "act_365f": "act365 act/365 act/365f act/365fixed actual/365 actual365fixed",
        "act_360": "act/360 actual/360 actual360",
        "autocallable": "autocall",
        "cliquet": "ratchet",
        "forward": "swap",
        "following": "f",
        "modified_following": "mf modfollowing modfol",
        "preceding": "previous",
        "month_end": "eom endofmonth",
        "third_friday": "3rdfriday",
        "min": "worstof worst minimum lowest",
        "max": "bestof best maximum highest",
        "arithmetic": "arith",
        "geometric": "geo geom",
        "european": "vanilla",
        "digital": "binary cashornothing",
        "pseudo": "pseudorandom",
        "qe": "quadraticexponential",
    }
)


def _letters(word: str) -> str:
    return re.sub(r"[\s_\-‐-―−]+", "", word[:64].lower().translate(_SYMBOLS))


def _first(names: Collection[str], known: Collection[str]) -> str | None:
    return next((name for name in names if name in known), None)


def respelled(word: str, known: Collection[str]) -> str | None:
    """The known word that differs only in case, hyphens, spaces or a Greek letter."""
    letters = _letters(word)
    return next((name for name in known if name.replace("_", "") == letters), None)


def key_meant(key: str, known: Collection[str]) -> str | None:
    """By a synonym. For a slip of the fingers, see `nearest`."""
    return respelled(key, known) or _first(_KEYS.get(_letters(key), ()), known)


def name_meant(name: str, known: Collection[str]) -> str | None:
    return respelled(name, known) or _first(_NAMES.get(_letters(name), ()), known)


def nearest(word: str, known: Collection[str]) -> str | None:
    """The one known word of which this is a misspelling. One that only looks alike is not."""
    letters = _letters(word)
    near = [name for name in known if _is_slip(letters, _letters(name))]
    return near[0] if len(near) == 1 else None


def _is_slip(written: str, name: str) -> bool:
    # A changed letter makes another word of a short one (`veta`) or of a code (`act_364`).
    is_terse = len(name) <= 4 or any(letter.isdigit() for letter in name)
    allowed = 2 if len(name) >= _LONG_WORD and not is_terse else 1
    if len(name) < 3 or abs(len(written) - len(name)) > allowed:
        return False
    return _edits(written, name, change=2 if is_terse else 1) <= allowed


def _edits(a: str, b: str, change: int) -> int:
    """Letters added, dropped, swapped with the next, or changed at this cost (Damerau)."""
    cost = [[i + j for j in range(len(b) + 1)] for i in range(len(a) + 1)]
    for i, j in product(range(1, len(a) + 1), range(1, len(b) + 1)):
        kept = cost[i - 1][j - 1] + change * (a[i - 1] != b[j - 1])
        cost[i][j] = min(kept, cost[i - 1][j] + 1, cost[i][j - 1] + 1)
        if i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
            cost[i][j] = min(cost[i][j], cost[i - 2][j - 2] + 1)
    return cost[-1][-1]
