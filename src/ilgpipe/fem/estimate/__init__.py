"""Error estimates on one mesh: residual indicators and the guaranteed bound."""
