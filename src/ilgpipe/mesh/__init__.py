"""Triangulations: bisection, built-in domains and mesh files."""
