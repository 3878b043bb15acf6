"""Linear solvers, which see only matrices and vectors and know nothing of the problem."""
