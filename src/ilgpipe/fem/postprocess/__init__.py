"""What is computed from a solution: outputs, fields for mesh files, and checks."""
