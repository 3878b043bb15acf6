"""The compiled Lagrange space of any degree and dimension."""
