"""The quantities derived from a solution: outputs, fields for mesh files, and checks."""
