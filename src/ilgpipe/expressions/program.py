"""Evaluate expression trees on arrays, by a list of NumPy calls that share common subtrees."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions.fusion import ARITHMETIC, Call, fuse
from ilgpipe.expressions.parsing import AXES
from ilgpipe.expressions.trees import Tree, is_number

# A point within this angle under the positive x-axis is there by rounding, and gets φ = 0, not 2π.
ON_THE_AXIS = 1e-12


def _angle(y: Array, x: Array) -> Array:
    """Return the polar angle φ in [0, 2π)."""
    phi = np.arctan2(y, x)
    return np.maximum(phi + 2 * np.pi * (phi < -ON_THE_AXIS), 0.0)


_CALLS: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"and": np.logical_and, "or": np.logical_or, "min": np.minimum, "max": np.maximum},
    "angle": _angle,
}


class Program:
    """A function that maps one array for each of `inputs` to one array for each of `outputs`.

    `definitions` names further trees that the outputs may use like variables.
    """

    def __init__(
        self, inputs: Sequence[str], outputs: Sequence[Tree], definitions: Mapping[str, Tree] = {}
    ) -> None:
        squares = [("mul", axis, axis) for axis in AXES if axis in inputs]
        polar = {"r": ("sqrt", ("add", *squares)), "phi": ("angle", "y", "x")}
        self._definitions: dict[str, Tree] = polar | dict(definitions)
        self._slots: dict[Any, int] = {name: slot for slot, name in enumerate(inputs)}
        self._initial: list[Any] = [None] * len(inputs)
        self._calls: list[Call] = []
        self._outputs = [self._lower(tree) for tree in outputs]
        self._calls = fuse(self._calls, self._initial, self._outputs)
        # Dropping each value after its last use keeps the work in the processor's cache.
        last_use = {slot: index for index, call in enumerate(self._calls) for slot in call.operands}
        self._spent = [
            [
                slot
                for slot in set(call.operands)
                if last_use[slot] == index and slot not in self._outputs
            ]
            for index, call in enumerate(self._calls)
        ]

    def __call__(self, *inputs: Array) -> list[Array]:
        values = [*inputs, *self._initial[len(inputs) :]]
        with np.errstate(all="ignore"):  # callers check the results and can name the key
            for call, spent in zip(self._calls, self._spent, strict=True):
                result = call.function(*[values[slot] for slot in call.operands])
                for index, slot in enumerate(call.results):
                    values[slot] = result[index] if len(call.results) > 1 else result
                for slot in spent:
                    values[slot] = None
        results = (values[slot] for slot in self._outputs)
        return [
            value if np.ndim(value) else np.full(np.shape(inputs[0]), value) for value in results
        ]

    def _lower(self, tree: Tree) -> int:
        """Append the calls for a tree, and return the slot that will hold its value."""
        if is_number(tree):
            return self._slot(float(tree), float(tree))
        if isinstance(tree, str):
            if tree not in self._slots:
                self._slots[tree] = self._lower(self._definitions[tree])
            return self._slots[tree]
        name, *operands = tree
        if name == "pow" and is_number(operands[1]):
            return self._power(self._lower(operands[0]), operands[1])
        slots = [self._lower(operand) for operand in operands]
        if name in ("sin", "cos"):
            return self._by_half_angle(name, slots[0])
        if name in ("add", "mul", "and", "or"):
            return functools.reduce(functools.partial(self._call, name), slots)
        return self._call(name, *slots)

    def _power(self, base: int, exponent: Fraction | float) -> int:
        """Return the slot of a constant power, which is computed by products where possible.

        So r^(2/3), r^(−1/3) and r^(−4/3) share one fractional power.
        """
        whole = math.floor(exponent)
        if whole != exponent:
            if exponent - whole == 0.5:
                root = self._call("sqrt", base)
            else:
                root = self._call("pow", base, self._lower(exponent - whole))
            return self._call("mul", root, self._power(base, whole)) if whole else root
        if whole < 0:
            return self._power(self._call("div", self._lower(1), base), -whole)
        if whole <= 1:
            return base if whole else self._lower(1)
        half = self._power(base, whole // 2)
        square = self._call("mul", half, half)
        return self._call("mul", square, base) if whole % 2 else square

    def _by_half_angle(self, name: str, angle: int) -> int:
        """Return the slot of a sine or cosine, which is computed from tan(angle/2).

        NumPy vectorises tan but not sin or cos, and one tangent gives both.
        """
        one = self._lower(1)
        tangent = self._call("tan", self._call("mul", self._lower(0.5), angle))
        scale = self._call("div", self._lower(2), self._call("add", one, self._power(tangent, 2)))
        return self._call("mul", scale, tangent) if name == "sin" else self._call("sub", scale, one)

    def _call(self, name: str, *operands: int) -> int:
        key = (name, *(sorted(operands) if name in ("add", "mul") else operands))
        if key not in self._slots:
            function = _CALLS.get(name) or getattr(np, name)
            known = [self._initial[slot] for slot in operands]
            if function in ARITHMETIC and None not in known:
                with np.errstate(all="ignore"):
                    return self._lower(function(*known))
            self._calls.append(Call(function, operands, (self._slot(key, None),)))
        return self._slots[key]

    def _slot(self, key: Any, value: float | None) -> int:
        if key not in self._slots:
            self._slots[key] = len(self._initial)
            self._initial.append(value)
        return self._slots[key]
