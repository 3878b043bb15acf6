"""Parse a user's formula into a tree of permitted operations. The text is never executed."""

import ast
import functools
import itertools
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ilgpipe.errors import InputError, suggestion
from ilgpipe.expressions.trees import Tree, is_number

# These limits on characters, nested brackets, nested operations and constant exponents keep a
# formula from exhausting the time, the memory or the stack.
MAX_LENGTH = 2000
MAX_BRACKETS = 20
MAX_DEPTH = 100
MAX_EXPONENT = 100
# A fraction p/q stays exact while |p| + q is under this limit, so its digits cannot pile up.
MAX_FRACTION_SIZE = 1e9

AXES = ("x", "y", "z")
SPACE_VARIABLES = (*AXES, "r", "phi")
CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("exp", "log", "log10", "sqrt", "abs", "sign", "min", "max", "piecewise"),
)
ALIASES = {
    **{"π": "pi", "Pi": "pi", "E": "e", "φ": "phi", "ln": "log"},
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"},
    **{"Abs": "abs", "Min": "min", "Max": "max", "Piecewise": "piecewise", "where": "piecewise"},
}
_SIGNS = str.maketrans(
    {"^": "**", "²": "**2", "³": "**3", "−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*"}
    | {"≤": "<=", "≥": ">="}
)
_ARITHMETIC: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("add", operator.add),
    ast.Sub: ("sub", operator.sub),
    ast.Mult: ("mul", operator.mul),
    ast.Div: ("div", operator.truediv),
    ast.Pow: ("pow", operator.pow),
}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}


@functools.lru_cache(1024)
def normalized(text: str) -> str:
    """Return the text with Python's operators, Unicode's standard letters, and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_SIGNS)).split())


def parse(text: str, variables: Sequence[str]) -> Tree:
    """Return the tree of an expression in these variables, or raise an input error."""
    return _Reader(variables).value(_syntax(text), depth=0)


def parse_condition(text: str, variables: Sequence[str]) -> Tree:
    """Return the tree of a condition such as `x < 0 and y > 1`, or raise an input error."""
    return _Reader(variables).condition(_syntax(text), depth=0)


def _syntax(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}")
    source = normalized(text)
    if stray := re.search(r"[^\w .,()+\-*/<>=&|]", source):
        raise InputError(f"the character {stray.group()!r} is not allowed in an expression")
    open_brackets = itertools.accumulate((sign == "(") - (sign == ")") for sign in source)
    if max(open_brackets, default=0) > MAX_BRACKETS:
        raise InputError(f"brackets are nested too deeply; the limit is {MAX_BRACKETS} levels")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except SyntaxError:
        raise InputError(
            f"cannot read '{text.strip()}': check the brackets, and write products as in 2*x"
        ) from None


def _too_deep() -> InputError:
    return InputError(f"operations are chained or nested too deeply; the limit is {MAX_DEPTH}")


class _Reader:
    """A translator from Python's syntax tree to an expression tree."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.variables = variables

    def value(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise _too_deep()
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return _fold(lambda: Fraction(number) if isinstance(number, int) else number)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(node.operand, depth)
            case ast.UnaryOp(op=ast.USub()):
                return _combine(ast.Mult, Fraction(-1), self.value(node.operand, depth))
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                left, right = self.value(node.left, depth), self.value(node.right, depth)
                return _combine(type(node.op), left, right)
            case ast.IfExp():
                return self._piecewise([node.test, node.body, node.orelse], depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args, depth)
            case ast.Tuple():
                raise InputError("unexpected comma; write decimals with a point, as in 0.5")
            case ast.Compare() | ast.BoolOp():
                raise InputError("a condition needs values: piecewise(x < 0, 1, 2)")
        raise InputError(f"'{ast.unparse(node)[:60]}' is not allowed in an expression")

    def _name(self, name: str) -> Tree:
        known = ALIASES.get(name, name)
        if known in self.variables:
            return known
        if known in CONSTANTS:
            return CONSTANTS[known]
        if known in FUNCTIONS:
            raise InputError(f"'{name}' is a function and needs brackets: {name}(...)")
        near = {"theta": "phi", "θ": "phi"}.get(name, name)
        raise InputError(
            f"unknown name '{name}'; {suggestion(near, [*self.variables, *CONSTANTS])}"
        )

    def _call(self, written: str, arguments: list[ast.expr], depth: int) -> Tree:
        name = ALIASES.get(written, written)
        if name in (*self.variables, *CONSTANTS):
            raise InputError(f"'{written}' is not a function; write products with *")
        if name not in FUNCTIONS:
            raise InputError(f"unknown function '{written}'; {suggestion(name, FUNCTIONS)}")
        if name == "piecewise":
            return self._piecewise(_from_pairs(arguments), depth)
        count = 2 if name in ("atan2", "min", "max") else 1
        if len(arguments) != count:
            raise InputError(f"{written} takes {count} argument(s), not {len(arguments)}")
        operands = [self.value(argument, depth) for argument in arguments]
        if name == "sqrt":
            return _combine(ast.Pow, operands[0], Fraction(1, 2))
        if name == "log10":
            return _combine(ast.Div, _apply("log", operands), math.log(10))
        return _apply(name, operands)

    def _piecewise(self, arguments: list[ast.expr], depth: int) -> Tree:
        if len(arguments) == 1:
            return self.value(arguments[0], depth)
        if len(arguments) % 2 == 0:
            raise InputError("write piecewise(condition, value, ..., value otherwise)")
        condition, value = self.condition(arguments[0], depth), self.value(arguments[1], depth)
        return ("where", condition, value, self._piecewise(arguments[2:], depth + 1))

    def condition(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise _too_deep()
        match node:
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = [self.value(side, depth + 1) for side in (node.left, *node.comparators)]
                tests = [
                    (_COMPARISONS[type(op)], *sides[k : k + 2]) for k, op in enumerate(node.ops)
                ]
                return ("and", *tests) if len(tests) > 1 else tests[0]
            case ast.BoolOp():
                tests = [self.condition(part, depth + 1) for part in node.values]
                return ("and" if isinstance(node.op, ast.And) else "or", *tests)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                tests = [self.condition(part, depth + 1) for part in (node.left, node.right)]
                return ("and" if isinstance(node.op, ast.BitAnd) else "or", *tests)
        raise InputError(f"'{ast.unparse(node)[:60]}' is no condition; use <, <=, >, >=, and, or")


def _from_pairs(arguments: list[ast.expr]) -> list[ast.expr]:
    """Convert SymPy's Piecewise((value, condition), ..., (value, True)) to a flat argument list."""
    pairs = [item.elts for item in arguments if isinstance(item, ast.Tuple) and len(item.elts) == 2]
    if not pairs or len(pairs) != len(arguments):
        return arguments
    if getattr(pairs[-1][1], "value", None) is not True:
        raise InputError("the last pair of a piecewise form must be (value, True)")
    return [item for value, condition in pairs[:-1] for item in (condition, value)] + [pairs[-1][0]]


def _apply(name: str, operands: list[Tree]) -> Tree:
    if all(map(is_number, operands)):
        function = getattr(np, {"min": "minimum", "max": "maximum"}.get(name, name))
        return _fold(lambda: float(function(*map(float, operands))))
    return (name, *operands)


def _combine(kind: type, left: Tree, right: Tree) -> Tree:
    name, function = _ARITHMETIC[kind]
    if name == "pow" and is_number(right) and abs(right) > MAX_EXPONENT:
        raise InputError(f"the exponent {float(right):g} is past the limit of ±{MAX_EXPONENT}")
    if name == "div" and right == 0:
        raise InputError("division by zero")
    if is_number(left) and is_number(right):
        return _fold(lambda: function(left, right))
    return ("exp", right) if name == "pow" and left == math.e else (name, left, right)


def _fold(compute: Callable[[], Any]) -> Fraction | float:
    """Evaluate a constant. Small fractions stay exact, so that an exponent 2/3 is known as such."""
    try:
        with np.errstate(all="ignore"):
            number = compute()
        if math.isfinite(number):
            small = (
                isinstance(number, Fraction)
                and abs(number.numerator) + number.denominator < MAX_FRACTION_SIZE
            )
            return number if small else float(number)
    except (ArithmeticError, TypeError):
        pass
    raise InputError("a constant in the expression is not a finite real number")
