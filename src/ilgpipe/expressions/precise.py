"""Evaluate an expression in t with so many digits that it neither cancels nor overflows."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import mpmath

from ilgpipe.expressions.trees import Tree, is_number

_CONTEXT = mpmath.MPContext()
# With this many digits, 1 + t and 1 + t³ still differ from 1 for the least positive float t.
_CONTEXT.dps = 1000
_CALLS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "lt", "le", "gt", "ge")},
    **{"div": operator.truediv, "pow": operator.pow, "abs": abs, "min": min, "max": max},
    **{"and": lambda *tests: all(tests), "or": lambda *tests: any(tests)},
}
# A larger value counts as an overflow, since the exponent of its exponential has too many digits.
_LARGEST = _CONTEXT.mpf("1e5000")


def precise_value(tree: Tree, t: float) -> float:
    """Return the nearest float to the value at t, which may be 0 or ∞, or NaN if it is not real."""
    return float(_evaluated(tree, t))


def is_positive(tree: Tree, t: float) -> bool:
    """Tell whether the value at t is positive, even if it is too large or small for a float."""
    return bool(_evaluated(tree, t) > 0)


def _evaluated(tree: Tree, t: float) -> Any:
    try:
        return _value(tree, _CONTEXT.mpf(t))
    except OverflowError:
        return math.inf
    except (ZeroDivisionError, TypeError, ValueError):  # a pole, or a complex number
        return math.nan


def _value(tree: Tree, t: Any) -> Any:
    if isinstance(tree, Fraction):
        return _CONTEXT.mpf(tree.numerator) / tree.denominator
    if is_number(tree):
        return _CONTEXT.mpf(repr(tree))  # as typed, so that 0.1² is 0.01
    if isinstance(tree, str):
        return t
    name, *operands = tree
    if name == "where":
        return _value(operands[1] if _value(operands[0], t) else operands[2], t)
    value = (_CALLS.get(name) or getattr(_CONTEXT, name))(*(_value(each, t) for each in operands))
    if isinstance(value, _CONTEXT.mpc):
        raise ValueError(name)
    if value == _CONTEXT.inf or value == -_CONTEXT.inf:  # the logarithm of 0
        raise ValueError(name)
    if abs(value) > _LARGEST:
        raise OverflowError
    return value
