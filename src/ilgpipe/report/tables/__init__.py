"""The tables of rates, claims, effort, bounds and sweeps, as CSV, Markdown, LaTeX and HTML."""
