"""European options."""

from dataclasses import dataclass
from typing import ClassVar

from engine.payoffs.struck import StruckPayoff


@dataclass(frozen=True, kw_only=True)
class European(StruckPayoff):
    """A `call`, `put`, `forward` (x - strike) or `cosine` (cos(x - strike)) of the final value.

    For the last two, `strike` defaults to 0.
    """

    options: ClassVar[tuple[str, ...]] = ("call", "put", "forward", "cosine")
