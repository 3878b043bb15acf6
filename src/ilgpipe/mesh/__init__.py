"""Meshes of triangles and tetrahedra: bisection, curved boundaries, domains and mesh files."""
