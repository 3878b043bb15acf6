"""Readers of mesh files, one module for each family. The entry point is `reading.read_mesh`."""
