"""The compiled engine that is tuned for degree 1."""
