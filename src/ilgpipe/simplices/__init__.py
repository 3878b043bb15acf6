"""One simplex of any dimension: its geometry, its children, and quadrature on it."""
