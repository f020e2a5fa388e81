"""What a cell that says American, Bermudan or European makes of its row."""

import re

from app.sheets.book.asides import TO_PASS_OVER

_STYLES = re.compile(
    r"(?P<american>a|am|am[eé]r.*)|(?P<bermudan>b|berm.*)|(?P<european>e|eu|eur|europ.*)", re.I
)
_WATCHED = ("barrier", "touch", "autocallable")  # of these, the word may describe the barrier


def style_of(text: str) -> str | None:
    return match.lastgroup if (match := _STYLES.fullmatch(text)) else None


def styled(product: str, style: str, has_dates: bool) -> tuple[str, str | None]:
    """The product to price, and any warning. Raises `ValueError`. Both texts follow the cell's."""
    if style == "european":
        if product == "american":
            raise ValueError("contradicts the type american; change one of them")
        return product, None
    if product in _WATCHED:
        terms = (
            "`issuer_call`, `knock_in_monitoring`" if product == "autocallable" else "`monitoring`"
        )
        return (
            product,
            f"is not used: the holder cannot exercise early; see {terms}, {TO_PASS_OVER}",
        )
    if product not in ("european", "american"):
        raise ValueError(
            f"cannot be priced: the type {product} has no early exercise; "
            f"empty the cell, {TO_PASS_OVER}"
        )
    if style == "bermudan" and not has_dates:
        raise ValueError("needs its dates; give the type american, and the dates under exercise")
    warning = f"has this row priced with early exercise; give it the type american, {TO_PASS_OVER}"
    return "american", None if product == "american" else warning
