"""Mesh files. Each family of files has a module, and `reading.read_mesh` is the way in."""
