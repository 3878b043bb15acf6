"""The finite element Galerkin spaces."""
