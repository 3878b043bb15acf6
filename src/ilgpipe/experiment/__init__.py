"""An experiment: its file, its expressions, and the problem that they describe."""
