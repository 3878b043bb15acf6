"""The terms of the equation other than the diffusion.

Each is a function value(c, u) of the solution and of one datum, whose values are always called c.
It adds ∫ value(c, u) v to the residual, over the cells or over the boundary. In this module r, r′
and R are the value, the derivative and the energy density of a single term.

A new kind of term is a subclass of `Term` in `LOWER_ORDER_TERMS`, and its key in the experiment's
schema. The residual, the matrix, the energy, the estimators and the data of a manufactured
solution all follow from its three formulas.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ilgpipe.oscillation.datum import Datum, Role
from ilgpipe.simplices.rules import segment_rule

Values = Any
"""An array with a value for each point, or one number that holds at all points."""


class Term(ABC):
    """One term of the equation, with its datum. Its formulas work point by point."""

    key: ClassVar[str]
    """The key that gives the datum in an experiment."""
    role: ClassVar[Role]
    is_linear: ClassVar[bool] = True
    """True if the derivative does not depend on u."""

    def __init__(self, datum: Datum) -> None:
        self.datum = datum

    @abstractmethod
    def value(self, c: Values, u: Values) -> Values:
        """Return r(u), where the datum has the values c."""

    @abstractmethod
    def derivative(self, c: Values, u: Values) -> Values:
        """Return r′(u), which must not be negative."""

    @abstractmethod
    def energy(self, c: Values, u: Values) -> Values:
        """Return the energy density R(u), whose derivative is r(u)."""

    def remainder(self, c: Values, u: Values, step: Values) -> Values:
        """Return R(u + step) − R(u) − r(u) step, in a form that does not cancel.

        That is Taylor's remainder step² ∫₀¹ (1 − s) r′(u + s step) ds. Three Gauss points give it
        exactly if r is a polynomial of degree 5 or less.
        """
        if self.is_linear:
            return self.derivative(c, u) * step**2 / 2
        return step**2 * sum(
            weight * rest * self.derivative(c, u + s * step)
            for (rest, s), weight in zip(*segment_rule(3), strict=True)
        )


class Load(Term):
    """A term that does not depend on u. Its datum is a right-hand side, so its value is −c."""

    def value(self, c: Values, u: Values) -> Values:
        return -c

    def derivative(self, c: Values, u: Values) -> Values:
        return 0.0

    def energy(self, c: Values, u: Values) -> Values:
        return -c * u


class Source(Load):
    """The source g in the cells."""

    key = "source"
    role = Role("the source", on_facets=False, power=1)


class Neumann(Load):
    """The flux g_N on the boundary. With Robin data it is h times the ambient value."""

    key = "neumann"
    role = Role("the Neumann data", on_facets=True, power=1)


class Proportional(Term):
    """A term r(u) = c u, with c ≥ 0."""

    def value(self, c: Values, u: Values) -> Values:
        return c * u

    def derivative(self, c: Values, u: Values) -> Values:
        return c

    def energy(self, c: Values, u: Values) -> Values:
        return c * u**2 / 2


class Reaction(Proportional):
    """The reaction c u in the cells."""

    key = "reaction"
    role = Role("the reaction", on_facets=False, power=2)


class Robin(Proportional):
    """The outflow h u through the boundary."""

    key = "robin"
    role = Role("the Robin coefficient", on_facets=True, power=2)


LOWER_ORDER_TERMS: tuple[type[Term], ...] = (Reaction, Robin)
"""The kinds of terms that depend on u. An equation has those whose datum is not zero."""
