"""An experiment's problem: its domain, its equation and its outputs. Start with equation.py."""
