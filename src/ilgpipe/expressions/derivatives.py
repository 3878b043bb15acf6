"""Programs for the derivatives of μ and for the terms of a manufactured source.

The source of an exact solution u is −div(μ(t)∇u) = −μ(t) Δu − 2μ′(t) ∇u·(∇²u)∇u, with t = |∇u|².
SymPy takes half a second to load and differentiate, so its results are cached beside the kernels.
"""

import hashlib
import itertools
import json
from fractions import Fraction
from pathlib import Path

from ilgpipe.expressions.parsing import AXES, parse
from ilgpipe.expressions.program import Program
from ilgpipe.expressions.trees import Tree, is_number
from ilgpipe.native import cache


def derivative_names(dimension: int) -> list[str]:
    """Return the names of the first and second derivatives, such as u_x, u_y, u_xx, u_xy, u_yy."""
    pairs = itertools.combinations_with_replacement(AXES[:dimension], 2)
    return [f"u_{''.join(axes)}" for axes in (*AXES[:dimension], *pairs)]


def source_trees(dimension: int) -> list[Tree]:
    """Return trees for the components of ∇u, |∇u|², Δu and ∇u·(∇²u)∇u, in `derivative_names`."""
    axes = AXES[:dimension]
    along_gradient = (
        f"u_{a}^2*u_{a}{a}" if a == b else f"2*u_{a}*u_{b}*u_{a}{b}"
        for a, b in itertools.combinations_with_replacement(axes, 2)
    )
    sums = ((f"u_{a}^2" for a in axes), (f"u_{a}{a}" for a in axes), along_gradient)
    texts = [*(f"u_{a}" for a in axes), *map(" + ".join, sums)]
    return [parse(text, derivative_names(dimension)) for text in texts]


def slope(mu: Tree, dimension: int = 0) -> Program:
    """Return a program that maps t and `dimension` coordinates to ∂μ/∂t."""
    return Program(["t", *AXES[:dimension]], ["slope"], _differentiated("in_t", mu))


def gradient(mu: Tree, dimension: int) -> Program:
    """Return a program that maps t and the coordinates to the gradient of μ in space."""
    names = derivative_names(dimension)[:dimension]
    return Program(["t", *AXES[:dimension]], names, _differentiated("in_space", mu, dimension))


def source_terms(u: Tree, dimension: int) -> Program:
    """Return a program that maps the coordinates to the values of `source_trees` for u."""
    derivatives = _differentiated("in_space", u, dimension)
    return Program(AXES[:dimension], source_trees(dimension), derivatives)


def manufactured(u: Tree, mu: Tree, dimension: int) -> dict[str, Tree]:
    """Return definitions of `source`, `mu`, `t` and the derivatives of u, in the coordinates."""
    in_t = _differentiated("in_t", mu)
    names = {name: f"mu_{name}" for name in in_t}
    *_, t, laplacian, along_gradient = source_trees(dimension)
    source = ("sub", ("mul", -2, "mu_slope", along_gradient), ("mul", "mu", laplacian))
    return (
        _differentiated("in_space", u, dimension)
        | {names[name]: _renamed(tree, names) for name, tree in in_t.items()}
        | {"t": t, "mu": mu, "source": source}
    )


def _renamed(tree: Tree, names: dict[str, str]) -> Tree:
    if isinstance(tree, str):
        return names.get(tree, tree)
    return tree if is_number(tree) else (tree[0], *(_renamed(each, names) for each in tree[1:]))


def _differentiated(how: str, *arguments: Tree) -> dict[str, Tree]:
    """Return the cached result of the function of `symbolic` that has the name `how`."""

    def build() -> bytes:
        from ilgpipe.expressions import symbolic

        definitions = getattr(symbolic, how)(*arguments)
        return json.dumps([*definitions.items()], default=lambda q: {"ratio": str(q)}).encode()

    code = Path(__file__).with_name("symbolic.py").read_bytes()
    key = hashlib.sha256(repr(arguments).encode() + code)
    # The points of a sweep each have a formula of their own, and must not wait for each other.
    stored = cache.fetch(f"{how}_{key.hexdigest()[:32]}", build, in_turn=False)
    return dict(json.loads(stored, object_hook=lambda number: Fraction(number["ratio"])))
