"""Elementary functions that give the same bits in Python and in compiled code, on any machine.

A system's own exp and log differ in the last digit and cannot be vectorised, so both engines use
these. They are free of branches and use only exactly rounded operations. The first five functions
are primitives, which the compiled engine replaces with single instructions.
"""

import math
from typing import Any

import numpy as np

ROOT_HALF = math.sqrt(0.5)
# Each constant is split so that its leading parts times a whole number are exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_PI_HIGH = float.fromhex("0x1.921fb50000000p+1")
_PI_MIDDLE = float.fromhex("0x1.110b460000000p-25")
_PI_LOW = float.fromhex("0x1.1a62633145c07p-53")
_EXP = tuple(1 / math.factorial(n) for n in range(2, 14))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(1, 13))


def select(condition: Any, then: float, otherwise: float) -> float:
    return then if condition else otherwise


def floor(x: float) -> float:
    return x // 1.0 if math.isfinite(x) else x


def sqrt(x: float) -> float:
    return math.sqrt(x) if x >= 0 else math.nan


def power_of_two(exponent: float) -> float:
    return math.ldexp(1.0, int(exponent)) if math.isfinite(exponent) else math.nan


def split(x: Any) -> tuple[Any, Any]:
    """(m, e) with x = m 2^e and m between sqrt(1/2) and sqrt(2), for a number or an array."""
    fraction, exponent = np.frexp(x) if isinstance(x, np.ndarray) else math.frexp(x)
    low = fraction < ROOT_HALF
    return fraction * (1.0 + low), exponent - 1.0 * low


def minimum(a: float, b: float) -> float:
    """The smaller; NaN if either is, so that an impossible rate is never hidden."""
    return select((a < b) | (a != a), a, b)


def maximum(a: float, b: float) -> float:
    return select((a > b) | (a != a), a, b)


def _clamp(x: float, low: float, high: float) -> float:
    x = select(x < low, low, x)
    return select(x > high, high, x)


def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Twelve terms, paired so that few operations wait on each other."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


def _exp_parts(x: float) -> tuple[float, float]:
    """(s, p) with exp(x) = s (1 + p) and s a power of two."""
    k = floor(x * 1.4426950408889634 + 0.5)
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return power_of_two(k), r + r * r * _polynomial(_EXP, r)


def exp(x: float) -> float:
    scale, excess = _exp_parts(_clamp(x, -708.0, 709.0))
    return select(x > 709.0, math.inf, select(x < -708.0, 0.0, scale * (1.0 + excess)))


def expm1(x: float) -> float:
    scale, excess = _exp_parts(_clamp(x, -708.0, 709.0))
    return select(x > 709.0, math.inf, scale * excess + (scale - 1.0))


def tanh(x: float) -> float:
    scale, excess = _exp_parts(_clamp(x + x, -40.0, 40.0))
    rise = scale * excess + (scale - 1.0)
    return rise / (rise + 2.0)


def log_positive(x: Any) -> Any:
    """The logarithm of a positive, normal number, or of an array of them."""
    m, exponent = split(x)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + 2 / 5 * z) + (2 / 7 + 2 / 9 * z) * z2
    high = (2 / 11 + 2 / 13 * z) + (2 / 15 + 2 / 17 * z) * z2
    return exponent * 0.6931471805599453 + s * (2.0 + z * (low + (high + 2 / 19 * z4) * z4))


def log(x: float) -> float:
    usual = (x > 0.0) & (x < math.inf)
    tiny = x < 1e-300
    scaled = select(usual, x * select(tiny, 2.0**100, 1.0), 1.0)
    result = log_positive(scaled) - select(tiny, 69.31471805599453, 0.0)
    return select(usual, result, select(x == 0.0, -math.inf, select(x < 0.0, math.nan, x)))


def power(x: float, y: float) -> float:
    magnitude = exp(y * log(abs(x)))
    odd = floor(y * 0.5) != y * 0.5
    negative = select(floor(y) == y, select(odd, -magnitude, magnitude), math.nan)
    return select(y == 0.0, 1.0, select(x < 0.0, negative, magnitude))


def _sine_past(x: float, half_turns: float, parity: float) -> float:
    """sin(x - pi half_turns), negated if `parity` is odd."""
    r = ((x - half_turns * _PI_HIGH) - half_turns * _PI_MIDDLE) - half_turns * _PI_LOW
    value = _clamp(r + r * (r * r) * _polynomial(_SIN, r * r), -1.0, 1.0)
    return select(floor(parity * 0.5) == parity * 0.5, value, -value)


def sin(x: float) -> float:
    k = floor(x * (1 / math.pi) + 0.5)
    return _sine_past(x, k, k)


def cos(x: float) -> float:
    k = floor(x * (1 / math.pi))
    return _sine_past(x, k + 0.5, k + 1.0)


# What generated code may call.
CHEAP: tuple[Any, ...] = (floor, sqrt, minimum, maximum)
COSTLY: tuple[Any, ...] = (exp, expm1, tanh, log, power, sin, cos)
# What the compiled engine compiles as it stands.
SHARED = (minimum, maximum, *COSTLY, _clamp, _polynomial, _exp_parts, _sine_past, log_positive)
