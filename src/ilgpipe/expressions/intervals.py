"""Translate an expression tree into code for `interval_kernel`, which encloses it on simplices."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.expressions import interval_kernel as op
from ilgpipe.expressions.parsing import AXES
from ilgpipe.expressions.trees import Tree, is_number

_PLAIN = {"exp": op.EXP, "log": op.LOG, "sin": op.SIN, "atan": op.ATAN, "tanh": op.TANH}
_PLAIN |= {"abs": op.ABS, "max": op.MAX, "where": op.WHERE}
# φ = π + atan2(−y, −x) lies in [0, 2π), and has its cut on the positive x-axis.
_PHI = ("add", math.pi, ("angle", ("mul", -1, "y"), ("mul", -1, "x")))


class Ranges(NamedTuple):
    """Bounds on an expression f, with one entry for each cell.

    On a cell, low ≤ f ≤ high, and f is within `remainder` of a smooth function that samples
    resolve.
    """

    low: Array
    high: Array
    remainder: Array


class Line(NamedTuple):
    """An instruction for the kernel. Its `operands` are the indices of earlier lines."""

    operation: int
    operands: tuple[int, ...] = ()
    number: float = 0.0


class Enclosure:
    """An expression in the coordinates, prepared for interval arithmetic.

    `definitions` names further trees, which `tree` may use like the coordinates. `operations` is
    the length of the code, and measures the cost for one cell.
    """

    def __init__(
        self, tree: Tree, definitions: Mapping[str, Tree] = {}, dimension: int = 2
    ) -> None:
        r = ("pow", ("add", *(("pow", axis, 2) for axis in AXES[:dimension])), 0.5)
        self._definitions: dict[str, Tree] = {"r": r, "phi": _PHI} | dict(definitions)
        self._lines = [Line(op.COORDINATE, (), axis) for axis in range(dimension)]
        self._registers: dict[Line | str, int] = {AXES[k]: k for k in range(dimension)}
        self._lines.append(Line(op.ADD, (self._lower(tree), self._lower(0))))
        self._code = np.array(
            [(line.operation, *line.operands, 0, 0, 0)[:4] for line in self._lines], np.int32
        )
        self._numbers = np.array([[line.number] for line in self._lines], float)
        self.operations = len(self._lines)

    def __call__(self, corners: Array) -> Ranges:
        """Enclose the expression on cells with `corners` of the shape (cells, corners, axes)."""
        corners = np.ascontiguousarray(corners, float)
        result, registers = np.empty((len(corners), 3)), np.zeros((len(self._code), op.WIDTH))
        op.enclose(self._code, self._numbers, corners, registers, result)
        return Ranges(*result.T)

    def _lower(self, tree: Tree) -> int:
        """Append the code for a tree, and return the register that will hold its enclosure."""
        if is_number(tree):
            return self._write(Line(op.NUMBER, (), float(tree)))
        if isinstance(tree, str):
            if tree not in self._registers:
                self._registers[tree] = self._lower(self._definitions[tree])
            return self._registers[tree]
        if isinstance(tree, _Lowered):
            return tree[0]
        name, *operands = tree
        if name == "pow" and is_number(operands[1]):
            return self._power(self._lower(operands[0]), float(operands[1]))
        registers = [self._lower(operand) for operand in operands]
        if name in ("add", "mul"):
            return functools.reduce(self._sum if name == "add" else self._product, registers)
        if name == "below":
            return self._write(Line(op.BELOW, (registers[0],), self._is_straight(registers[0])))
        if name in ("atan2", "angle"):  # they differ on the cut
            return self._write(Line(op.ATAN2, tuple(registers), 1 if name == "atan2" else -1))
        if name in _PLAIN:
            return self._write(Line(_PLAIN[name], tuple(registers)))
        return self._lower(_in_plain_terms(name, *(_Lowered([each]) for each in registers)))

    def _sum(self, a: int, b: int) -> int:
        return self._write(Line(op.ADD, (a, b)))

    def _product(self, a: int, b: int) -> int:
        return self._power(a, 2.0) if a == b else self._write(Line(op.MULTIPLY, (a, b)))

    def _power(self, base: int, exponent: float) -> int:
        line = self._lines[base]
        if exponent in (0, 1):
            return base if exponent else self._lower(1)
        if line.operation == op.NUMBER and line.number != 0 and exponent == -1:
            return self._lower(1 / line.number)
        # A power of a power may be steep although neither is.
        if line.operation == op.POWER and exponent % 1 == 0:
            return self._power(line.operands[0], line.number * exponent)
        return self._write(Line(op.POWER, (base,), exponent))

    def _is_straight(self, register: int) -> bool:
        """Tell whether a register is linear in the coordinates and in angles."""
        line = self._lines[register]
        varying = [each for each in line.operands if not self._is_constant(each)]
        if line.operation == op.ADD or (line.operation == op.MULTIPLY and len(varying) < 2):
            return all(map(self._is_straight, varying))
        return line.operation in (op.COORDINATE, op.ATAN2)

    def _is_constant(self, register: int) -> bool:
        line = self._lines[register]
        return line.operation != op.COORDINATE and all(map(self._is_constant, line.operands))

    def _write(self, line: Line) -> int:
        """Return the register of a line, and append the line unless the code has it already."""
        if line not in self._registers:
            self._registers[line] = len(self._lines)
            self._lines.append(line)
        return self._registers[line]


class _Lowered(list[int]):
    """A placeholder in a tree for a subtree that has its register already."""


def _in_plain_terms(name: str, *operands: Tree) -> Tree:
    """Rewrite an operation that the kernel lacks in terms of simpler operations."""
    a, b = operands[0], operands[-1]
    minus_a, minus_b = ("mul", -1, a), ("mul", -1, b)
    asin = ("atan2", a, ("pow", ("sub", 1, ("pow", a, 2)), 0.5))
    return {
        "sub": ("add", a, minus_b),
        "div": ("mul", a, ("pow", b, -1)),
        "pow": ("exp", ("mul", b, ("log", a))),
        "cos": ("sin", ("add", a, math.pi / 2)),
        "tan": ("div", ("sin", a), ("cos", a)),
        "sinh": ("mul", ("tanh", a), ("cosh", a)),
        "cosh": ("mul", 0.5, ("add", ("exp", a), ("exp", minus_a))),
        "asin": asin,
        "acos": ("sub", math.pi / 2, asin),
        "min": ("mul", -1, ("max", minus_a, minus_b)),
        "sign": ("sub", ("below", minus_a), ("below", a)),
        "lt": ("below", ("sub", a, b)),
        "gt": ("below", ("sub", b, a)),
        "le": ("sub", 1, ("gt", a, b)),
        "ge": ("sub", 1, ("lt", a, b)),
        "and": ("mul", *operands),
        "or": ("sub", 1, ("mul", *(("sub", 1, each) for each in operands))),
    }[name]
