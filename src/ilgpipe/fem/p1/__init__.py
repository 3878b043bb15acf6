"""The tuned spaces of degree 1, where a gradient is one vector on each element."""
