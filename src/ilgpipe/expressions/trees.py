"""The tree of an expression, and what can be read off it."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from ilgpipe.errors import InputError

Tree: TypeAlias = Any
"""A number, a variable's name, or a tuple or list of an operation's name and its operands."""

# A derivative with more nodes than this could keep SymPy busy for minutes.
MAX_DERIVATIVE_SIZE = 20_000


def is_number(tree: Tree) -> bool:
    """Tell whether a tree is a single number."""
    return not isinstance(tree, str | tuple | list)


def mentions(tree: Tree, name: str) -> bool:
    """Tell whether the variable `name` occurs in a tree."""
    return tree == name or any(name in operation[1:] for operation in _operations(tree))


def has_switch(tree: Tree) -> bool:
    """Tell whether an expression may jump, because it has a piecewise form or a sign."""
    return any(operation[0] in ("where", "sign") for operation in _operations(tree))


def has_kink(tree: Tree, name: str) -> bool:
    """Tell whether an expression may have a kink or a jump as the variable `name` changes."""
    return any(
        mentions(operation[1] if operation[0] == "where" else operation, name)
        for operation in _operations(tree)
        if operation[0] in ("where", "sign", "abs", "min", "max")
    )


def _operations(tree: Tree) -> Iterator[tuple[Any, ...]]:
    if isinstance(tree, tuple):
        yield tree
        for operand in tree[1:]:
            yield from _operations(operand)


def check_differentiable(tree: Tree, order: int) -> None:
    """Raise an input error if the derivative of this order would be too large to compute."""
    size = _sizes(tree)[order]
    if size > MAX_DERIVATIVE_SIZE:
        raise InputError(
            f"the expression is too large to differentiate: about {size} operations, "
            f"and the limit is {MAX_DERIVATIVE_SIZE}"
        )


def _sizes(tree: Tree) -> tuple[int, int, int]:
    """Estimate the number of nodes in the tree, and in its first and second derivative."""
    if not isinstance(tree, tuple):
        return (1, 1, 1) if isinstance(tree, str) else (1, 0, 0)
    parts = [_sizes(operand) for operand in tree[1:]]
    value, first, second = (sum(sizes) for sizes in zip(*parts, strict=True))
    if tree[0] in ("add", "sub", "where"):
        return value + 1, first, second
    return value + 1, first + value, second + 2 * first + value
