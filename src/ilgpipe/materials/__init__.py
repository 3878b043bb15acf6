"""Material laws A(∇u) = μ(|∇u|²)∇u, with their potentials and their bounds m and M.

All modules of this package use the following notation.

    s = |∇u|, t = s²    the size of the gradient, and its square
    f(s) = μ(s²) s      the size of the flux A(∇u)
    f′(s) = μ + 2tμ′    the slope of the flux, with the infimum m and the supremum M
    ψ(t) = ½∫₀ᵗ μ       the potential; the energy density is W(s) = ψ(s²), so that W′ = f
    W*(σ)               the convex conjugate of W, the supremum of σs − W(s) over all s

In code, `tau` is σ², the squared size of a flux.
"""
