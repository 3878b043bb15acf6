"""Linear solvers. They know matrices, not problems."""
