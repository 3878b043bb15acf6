"""What an experiment means: its domain, its equation and its outputs. Start with equation.py."""
