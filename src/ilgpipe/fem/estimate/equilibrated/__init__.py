"""The guaranteed bound, from an equilibrated flux. Start with energy_bound.py."""
