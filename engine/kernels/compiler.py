"""Compiles loops over paths with Numba, once for each precision.

A `kernel` is called from Python. Its innermost loop runs over the paths, and calls only `formula`s,
so LLVM turns it into vector instructions. It writes into arrays that it is given.

In both, a float literal is in single precision, so an expression has the precision of its arrays.
Write `2.0` and not `2`, which would make it double. For more digits, use `like`.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from llvmlite import binding
from numpy.typing import NDArray

from engine.kernels.build import build, find
from engine.kernels.machine_code import dump, restore

F = TypeVar("F", bound=Callable[..., Any])

# A kernel's signature is read from these annotations. Arrays are C-contiguous, with paths last.
Real = Annotated[float, "{real}"]
Row = Annotated[NDArray[Any], "{real}[::1]"]
Table = Annotated[NDArray[Any], "{real}[:, ::1]"]
Cube = Annotated[NDArray[Any], "{real}[:, :, ::1]"]
DoubleRow = Annotated[NDArray[np.float64], "float64[::1]"]
DoubleTable = Annotated[NDArray[np.float64], "float64[:, ::1]"]
DoubleCube = Annotated[NDArray[np.float64], "float64[:, :, ::1]"]
Indices = Annotated[NDArray[np.intp], "intp[::1]"]
DigitTable = Annotated[NDArray[np.uint16], "uint16[:, ::1]"]
_SCALARS = {int: "intp", bool: "boolean", float: "float64"}

_OPTIONS: dict[str, Any] = {
    # Not `ninf`, since thresholds can be infinite; nor the estimates that differ by processor.
    "fastmath": {"contract", "nsz", "nnan"},
    "error_model": "numpy",  # or each division checks for zero
    "_nrt": False,  # nothing allocates, so a view needs no reference count
    "no_cfunc_wrapper": True,
}
_INLINED: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}


def _in_single(constant: Any) -> Any:
    if type(constant) is tuple:
        return tuple(map(_in_single, constant))
    return np.float32(constant) if type(constant) is float else constant


def _with_single_literals(function: F) -> F:
    code = function.__code__
    function.__code__ = code.replace(co_consts=_in_single(code.co_consts))
    return function


def formula(function: F) -> F:
    """For use inside kernels, into which it is inlined."""
    compiled = numba.njit(**_INLINED)
    return cast(F, compiled(_with_single_literals(function)))


def _signatures(function: Callable[..., None]) -> list[str]:
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    types = ", ".join(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints.values())
    return sorted({f"void({types.format(real=real)})" for real in ("float32", "float64")})


def _set_llvm_options(value: str) -> None:
    """Checked for a whole array at once, the step from row n to row n + 1 would seem to overlap,
    and would run one path at a time. The other two only cost compiling time."""
    for option in ("hoist-runtime-checks", "unroll-runtime", "enable-epilogue-vectorization"):
        binding.set_option("", f"--{option}={value}")


class Kernel:
    """Calling this gives Numba's dispatcher, loaded from the cache if it can be."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._dispatcher: Any = None
        # Only the engine's own source is in the cache's fingerprint.
        self.is_cached = function.__module__.startswith("engine.")
        stem = f"{function.__module__}.{function.__name__}-"
        self.name: str = stem + str(sum(each.name.startswith(stem) for each in KERNELS))

    def __call__(self) -> Any:
        if self._dispatcher is None:
            code = cached_code().get(self.name) if self.is_cached else None
            self._dispatcher = restore(self._function, code) if code else self.compile()
        return self._dispatcher

    def compile(self) -> Any:
        """Afresh, so that its `inspect_asm` works."""
        try:
            _set_llvm_options("false")
            return numba.njit(_signatures(self._function), **_OPTIONS)(self._function)
        finally:
            _set_llvm_options("true")  # as they were, for the user's own code

    def machine_code(self) -> bytes:
        return dump(self.compile())


KERNELS: list[Kernel] = []


def kernel(function: F) -> F:
    """It is loaded, or else compiled, when it is first called."""
    load = Kernel(_with_single_literals(function))

    @wraps(function)
    def call(*arguments: Any) -> None:
        load()(*arguments)

    KERNELS.append(load)
    return cast(F, call)


def cached_names() -> list[str]:
    return [each.name for each in KERNELS if each.is_cached]


@cache
def cached_code() -> dict[str, bytes]:
    found = find(cached_names())
    return build(cached_names()) if found is None else found
