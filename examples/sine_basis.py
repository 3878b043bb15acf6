"""The unchanged loop and iterations on a space that is no finite element space.

Solves −(μ(u′²)u′)′ = 1 on (0, 1) with u(0) = u(1) = 0 in a growing sine basis. The functions
v_k = √2 sin(kπx)/(kπ) are orthonormal in the norm ‖v′‖, so norms are those of coefficients.
"""

from collections.abc import Callable

import numpy as np

import ilgpipe

Array = np.ndarray


class SineSpace:
    """Meets ilgpipe.GalerkinSpace. Its "elements" are the next modes that it could add."""

    degree = 3  # the error falls like n^(−3/2)

    def __init__(self, material: ilgpipe.Material, modes: int) -> None:
        self.material, self.elements, self.dofs = material, modes, modes
        self.bounds, self.mu_at_rest = material.bounds, material.at_rest
        k = np.arange(1, 2 * modes + 1)
        self.x = (np.arange(16 * modes) + 0.5) / (16 * modes)  # the midpoint rule
        self._slopes = np.sqrt(2) * np.cos(np.pi * k[:, None] * self.x)
        self._load = np.sqrt(2) * (1 - (-1.0) ** k) / (np.pi * k) ** 2

    def gradient(self, u: Array) -> Array:
        return (u @ self._slopes[: self.dofs])[None]

    def _defect(self, q: Array) -> Array:
        """∫ q v′ − g v for our modes, and for as many more."""
        return self._slopes @ q[0] / len(self.x) - self._load

    def initial_guess(self, inherited: Array | None) -> Array:
        return np.zeros(self.dofs) if inherited is None else inherited

    def residual(self, u: Array) -> Array:
        gradient = self.gradient(u)
        return self._defect(self.material.mu(gradient[0] ** 2) * gradient)[: self.dofs]

    def solve(self, coefficient: Callable, at: Array, load: Array, accuracy: float) -> Array:
        c, slopes = (
            np.ravel(coefficient(self.material, self.gradient(at))),
            self._slopes[: self.dofs],
        )
        return np.linalg.solve(slopes * c @ slopes.T / len(self.x), load)

    def norm(self, v: Array) -> float:
        return float(np.linalg.norm(v))

    def energy(self, u: Array) -> float:
        stored = self.material.potential(self.gradient(u)[0] ** 2).mean()
        return float(stored - self._load[: self.dofs] @ u)

    def energy_drop(self, u: Array, v: Array) -> tuple[float, float]:
        before, after = (self.material.potential(self.gradient(f)[0] ** 2) for f in (u, v))
        return (before - after).mean() - self._load[: self.dofs] @ (u - v), 1e-14 * before.mean()

    def indicators(self, flux: Callable, *functions: Array) -> Array:
        return self._defect(flux(self.material, *map(self.gradient, functions)))[self.dofs :] ** 2

    def error(self, u: Array) -> None:
        return None

    def refinable(self, indicators: Array) -> Array:
        return indicators

    def refine(self, marked: Array) -> tuple["SineSpace", Callable[[Array], Array]]:
        added = int(np.flatnonzero(marked).max()) + 1
        return SineSpace(self.material, self.dofs + added), lambda u: np.pad(u, (0, added))


if __name__ == "__main__":
    space = SineSpace(ilgpipe.Material("1 + exp(-t)"), modes=4)
    adaptivity = ilgpipe.Adaptivity(max_elements=100, bulk=0.8)
    for level in ilgpipe.adapt(space, ilgpipe.Newton(), ilgpipe.Nonlinear(), adaptivity):
        print(f"{level.dofs:4d} modes: estimate {level.estimate:.2e}, energy {level.energy:.10f}")
