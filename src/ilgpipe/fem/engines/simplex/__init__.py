"""The compiled engine for any degree and any equation."""
