"""The reference simplex: its basis and quadrature, its mapping, and the numbering of unknowns."""
