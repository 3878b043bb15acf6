"""The geometry, bisection and quadrature rules of segments, triangles and tetrahedra."""
