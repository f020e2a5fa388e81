"""The few operations that Python cannot spell, each in the precision of its argument."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

Function = Callable[[float], float]

_FUSED = ("contract",)


def _layout(real: Any) -> tuple[Any, int, int]:
    """The integer of the same width, the bits of the mantissa and the bias of the exponent."""
    limits = np.finfo(real.name)
    return ir.IntType(real.bitwidth), int(limits.nmant), limits.maxexp - 1


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)


def _like(_: Any, x: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[1], value, x)

    return x(x, value), emit


def _pick(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return if_true(types.boolean, if_true, if_true), emit


def _power_of_two(_: Any, n: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (whole,), (integer, mantissa, bias) = arguments, _layout(n)
        in_last_bits = builder.fadd(whole, whole.type(2.0**mantissa + bias))
        exponent = builder.shl(builder.bitcast(in_last_bits, integer), integer(mantissa))
        return builder.bitcast(exponent, whole.type)

    return n(n), emit


def _split_exponent(_: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), (integer, mantissa, _) = arguments, _layout(x)
        bits = builder.bitcast(value, integer)
        above = builder.sub(bits, builder.bitcast(value.type(0.5**0.5), integer))
        exponent = builder.ashr(above, integer(mantissa))
        rest = builder.bitcast(
            builder.sub(bits, builder.shl(exponent, integer(mantissa))), value.type
        )
        whole = builder.sitofp(builder.trunc(exponent, ir.IntType(32)), value.type)
        return context.make_tuple(builder, signature.return_type, (rest, whole))

    return types.UniTuple(x, 2)(x), emit


pick = cast(Callable[[bool, float, float], float], intrinsic(_pick))  # with no branch
like = cast(Callable[[float, Any], float], intrinsic(_like))  # the value, in x's precision
power_of_two = cast(Function, intrinsic(_power_of_two))  # of a whole number
# (m, e) with x = m·2^e and √½ ≤ m < √2.
split_exponent = cast(Callable[[float], tuple[float, float]], intrinsic(_split_exponent))


def polynomial(
    function: Callable[[NDArray[Any]], NDArray[Any]],
    low: float,
    high: float,
    *,
    single: int,
    double: int,
) -> Function:
    """Stands in for a library call, which would stop a loop from being vectorised.

    It is the function's Chebyshev fit from `low` to `high`, with this degree in each precision.
    """

    @cache
    def coefficients(degree: int) -> list[float]:
        nodes = chebyshev.chebpts1(8 * degree)
        values = function(low + (nodes + 1) / 2 * (high - low))
        series = chebyshev.chebfit(nodes, values, degree)
        series += chebyshev.chebfit(nodes, values - chebyshev.chebval(nodes, series), degree)
        return list(chebyshev.cheb2poly(series).tolist())

    def typed(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # Estrin's scheme, whose short chains keep the processor's pipelines full.
            real = arguments[0].type
            scale, shift = real(2 / (high - low)), real((low + high) / (low - high))
            power = _multiply_add(builder, arguments[0], scale, shift)
            first, *terms = map(real, coefficients(single if x.bitwidth == 32 else double))
            variable = power
            while len(terms) > 1:
                pairs = zip(terms[::2], terms[1::2], strict=False)
                odd = terms[-1:] * (len(terms) % 2)
                terms = [_multiply_add(builder, b, power, a) for a, b in pairs] + odd
                power = builder.fmul(power, power)
            return _multiply_add(
                builder, terms[0], variable, first
            )  # the largest term last, to round once

        return x(x), emit

    return cast(Function, intrinsic(typed))


def complex_polynomial(
    coefficients: Sequence[float],
) -> Callable[[float, float], tuple[float, float]]:
    """Of x + iy, with real coefficients, highest first. By Knuth's recurrence (4.6.4)."""

    def typed(_: Any, x: Any, y: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            real, imaginary = arguments
            twice = builder.fadd(real, real)
            less_norm = builder.fneg(
                _multiply_add(builder, real, real, builder.fmul(imaginary, imaginary))
            )
            a, b, *rest = map(real.type, coefficients)
            for coefficient in rest:
                a, b = (
                    _multiply_add(builder, twice, a, b),
                    _multiply_add(builder, less_norm, a, coefficient),
                )
            parts = _multiply_add(builder, a, real, b), builder.fmul(a, imaginary)
            return context.make_tuple(builder, signature.return_type, parts)

        return types.UniTuple(x, 2)(x, x), emit

    return cast(Callable[[float, float], tuple[float, float]], intrinsic(typed))
