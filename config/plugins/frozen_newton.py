"""The paper's Newton-like scheme: the derivative F′ is frozen at one function u₀."""

from dataclasses import dataclass

import numpy as np

import ilgpipe


@dataclass
class FrozenNewton(ilgpipe.Iteration):
    label = "Frozen Newton"

    delta: float = 0.8
    after: int = 1
    """The number of steps before the derivative freezes. With 0, u₀ is the initial guess."""

    def linearization_point(self, u: np.ndarray) -> np.ndarray:
        steps = self.state.get("steps", 0)
        self.state["steps"] = steps + 1
        if steps <= self.after:
            self.state["u0"] = u  # the loop carries it to each finer mesh
        return self.state["u0"]

    def coefficient(self, law: ilgpipe.Law, gradient: np.ndarray) -> np.ndarray:
        return ilgpipe.Newton().coefficient(law, gradient)

    def damping(self, space: ilgpipe.GalerkinSpace, u: np.ndarray, w: np.ndarray) -> float:
        return self.delta

    def constants(self, bounds: ilgpipe.Bounds, delta: float) -> tuple[float, float]:
        return ilgpipe.Newton().constants(bounds, delta)


ilgpipe.register_iteration("frozen_newton", FrozenNewton)
