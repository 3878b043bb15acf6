"""The initial guess on a mesh."""

import numpy as np

from ilgpipe.arrays import Array
from ilgpipe.fem.discrete import DiscreteEquation
from ilgpipe.method.discrete_flux import DiscreteFlux, LinearizedTerms
from ilgpipe.method.space import Law, identity

# If μ(0) is over this many times the lower-order terms, a linear solve keeps few digits of them.
RIGID = 1e8


def initial_guess(discrete: DiscreteEquation, inherited: Array | None) -> Array:
    """Return the inherited function, or else a first guess, with this mesh's Dirichlet values."""
    u = np.zeros(discrete.dofs.size) if inherited is None else inherited.copy()
    u[discrete.dirichlet.fixed] = discrete.dirichlet.values
    if inherited is None and u.any():
        # Zero inside would start with a steep layer, which the harmonic extension does not have.
        laplacian = discrete.engine.assemble_vector(discrete.diffusion, lambda _, grad: grad, u)
        u -= discrete.linearized(identity, u).solve(laplacian, 0.0)
    if discrete.null_space:
        discrete.null_space.remove_means(u)
        if inherited is None:
            _leave_rigid_state(discrete, u)
    return u


def _leave_rigid_state(discrete: DiscreteEquation, u: Array) -> None:
    """Move u off a state of rest in which μ is so large that it drowns the lower-order terms.

    On a piece without Dirichlet data only those terms determine the mean of u, and a first step
    would lose them to rounding. So u solves the linear problem whose μ is of their size.
    """
    mesh, diffusion = discrete.mesh, discrete.diffusion
    mu = discrete.lower_order.square(np.ones(len(u))) * mesh.extent ** (2 - mesh.dimension)
    at_rest = max(material.at_rest for material in diffusion.materials)
    if diffusion.bounds.mild or not at_rest > RIGID * mu > 0:
        return

    def coefficient(law: Law, gradient: Array) -> Array:
        return np.full(gradient.shape[1:], mu)

    q = DiscreteFlux(lambda _, gradient: mu * gradient, (u,), LinearizedTerms.evaluated_at(u))
    u -= discrete.linearized(coefficient, u).solve(discrete.imbalance(q), 0.0)
