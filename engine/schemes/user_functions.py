"""Calls a user's vectorised function, and checks the shape of what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput

Vectorised = Callable[[Floats], Any]


@dataclass(frozen=True)
class Checked:
    """`shape` is that of one path's value. Nested lists will do, and any entry may be constant."""

    field: str
    function: Vectorised
    shape: tuple[int, ...]

    def __call__(self, x: Floats) -> Floats:
        x = x.view()
        x.flags.writeable = False
        value, full = self.function(x), (*self.shape, x.shape[-1])
        if isinstance(value, np.ndarray) and value.shape == full and value.dtype == float:
            return value
        result = np.empty(full)
        if not _fill(result, value):
            wanted = ", ".join([*map(str, self.shape), "paths"])
            raise InvalidInput(
                self.field,
                f"must return real numbers of shape ({wanted}) for x of shape ({len(x)}, paths). "
                f"With {full[-1]} paths it returned {_described(value)}",
            )
        return result


def _fill(target: Floats, value: Any) -> bool:
    if isinstance(value, list | tuple) and target.ndim > 1:
        return len(value) == len(target) and all(map(_fill, target, value))
    array = np.asarray(value, object if isinstance(value, list | tuple) else None)
    if array.dtype.kind not in "biuf" or array.shape not in (target.shape, target.shape[:-1]):
        return False
    target[...] = array if array.ndim == target.ndim else array[..., None]
    return True


def _described(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_described, value[:10])) + "]"
    if isinstance(value, np.ndarray):
        return f"{value.dtype} of shape {value.shape}"
    return type(value).__name__
