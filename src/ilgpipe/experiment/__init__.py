"""An experiment: its file, and the problem that it poses."""
