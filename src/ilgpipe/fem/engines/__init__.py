"""The engines, which assemble, solve and compute residual indicators on one mesh."""
