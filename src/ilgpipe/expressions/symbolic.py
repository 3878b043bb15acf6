"""Derivatives of expression trees, by SymPy."""

import functools
import itertools
import math
from fractions import Fraction
from typing import Any

import sympy

from ilgpipe.expressions.parsing import AXES
from ilgpipe.expressions.trees import Tree, is_number


class Choice(sympy.Function):
    """Choice(condition, a, b) is a where the condition holds, and b elsewhere.

    Unlike SymPy's Piecewise it does not simplify the condition, so it is quick.
    """

    def _eval_derivative(self, symbol: Any) -> Any:
        condition, a, b = self.args
        return Choice(condition, a.diff(symbol), b.diff(symbol))


class Inert(sympy.Function):
    """A function with the derivative of SymPy's function of the same name, and no other rules.

    SymPy's other rules ask whether arguments are real, which does not end for a deep nest of tanh.
    """

    def fdiff(self, argindex: int = 1) -> Any:
        dummies = [sympy.Dummy() for _ in self.args]
        rule = getattr(sympy, type(self).__name__)(*dummies).diff(dummies[argindex - 1])
        rule = rule.replace(
            lambda part: part.is_Function, lambda f: _inert(type(f).__name__)(*f.args)
        )
        return rule.xreplace(dict(zip(dummies, self.args, strict=True)))


@functools.cache
def _inert(name: str) -> Any:
    return type(name, (Inert,), {})


def in_t(mu: Tree) -> dict[str, Tree]:
    """Return definitions of `slope` = ∂μ/∂t and of the subexpressions that it uses."""
    translator = _Translator()
    slope = translator.to_sympy(mu).diff(sympy.Symbol("t"))
    return translator.definitions({"slope": slope})


def in_space(u: Tree, dimension: int) -> dict[str, Tree]:
    """Return definitions of u_x, u_y, u_xx, u_xy, u_yy and so on, and of their subexpressions."""
    axes, (r, phi) = sympy.symbols(AXES[:dimension]), sympy.symbols("r phi")
    x, y = axes[:2]
    around = r**2 if dimension == 2 else x**2 + y**2
    turning = {x: -y / around, y: x / around}

    def along(axis: Any, f: Any) -> Any:
        return f.diff(axis) + axis / r * f.diff(r) + turning.get(axis, 0) * f.diff(phi)

    translator = _Translator()
    solution = translator.to_sympy(u)
    first = {f"u_{a}": along(a, solution) for a in axes}
    pairs = itertools.combinations_with_replacement(axes, 2)
    return translator.definitions(
        first | {f"u_{a}{b}": along(b, first[f"u_{a}"]) for a, b in pairs}
    )


class _Translator:
    """A translator between expression trees and SymPy's expressions."""

    def __init__(self) -> None:
        # These trees are piecewise constant. SymPy sees each as a plain symbol with this name.
        self._opaque: dict[Tree, str] = {}

    def to_sympy(self, tree: Tree) -> Any:
        if is_number(tree):
            # Numbers become floats, because SymPy would work out exact powers of any size.
            return sympy.Integer(int(tree)) if tree in (-1, 0, 1) else sympy.Float(float(tree))
        if isinstance(tree, str):
            return sympy.Symbol(tree)
        match tree:
            case ("where", condition, a, b):
                return Choice(self._opaque_symbol(condition), self.to_sympy(a), self.to_sympy(b))
            case ("min" | "max" as name, a, b):
                return self.to_sympy(("where", ("lt" if name == "min" else "gt", a, b), a, b))
            case ("sign", _):
                return self._opaque_symbol(tree)
            case ("abs", a):
                return self._opaque_symbol(("sign", a)) * self.to_sympy(a)
            case ("pow", a, Fraction() as exponent):
                return self.to_sympy(a) ** sympy.Rational(exponent.numerator, exponent.denominator)
        name, *operands = tree
        a, *others = map(self.to_sympy, operands)
        match name:
            case "add":
                return a + others[0]
            case "sub":
                return a - others[0]
            case "mul":
                return a * others[0]
            case "div":
                return a / others[0]
            case "pow":
                return a ** others[0]
        return _inert(name)(a, *others)

    def _opaque_symbol(self, tree: Tree) -> Any:
        return sympy.Symbol(self._opaque.setdefault(tree, f"hidden{len(self._opaque)}"))

    def definitions(self, named: dict[str, Any]) -> dict[str, Tree]:
        """Return trees for the named expressions, and for the subexpressions that they share."""
        shared, reduced = sympy.cse(list(named.values()), symbols=sympy.numbered_symbols("shared"))
        pairs = [*shared, *zip(named, reduced, strict=True)]
        opaque = {name: tree for tree, name in self._opaque.items()}
        return opaque | {str(name): _from_sympy(value) for name, value in pairs}


def _from_sympy(expression: Any) -> Tree:
    if expression.is_Symbol:
        return expression.name
    if expression.is_Rational:
        return Fraction(expression.p, expression.q)
    if expression.is_Atom:
        return float(expression) if expression.is_extended_real else math.nan
    name = "where" if isinstance(expression, Choice) else type(expression).__name__.lower()
    return (name, *map(_from_sympy, expression.args))
