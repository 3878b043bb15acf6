"""Fluxes in equilibrium with the load, for the guaranteed bound."""
