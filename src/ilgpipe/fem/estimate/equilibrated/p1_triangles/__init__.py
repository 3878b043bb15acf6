"""The equilibrated flux that is tuned for triangles of degree 1."""
