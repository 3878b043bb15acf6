"""Finite element Galerkin spaces and their linear solvers."""
