"""Numbers as a person reads them."""

import math


def with_error(value: float, error: float) -> str:
    """To the error's second digit."""
    if error == 0:
        return f"{value:.12g}"
    places = 1 - math.floor(math.log10(error))
    if places > 10:
        return f"{value:.12g} ± {error:.1e}"
    return f"{value:z.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"
