"""Users' formulas: their parsing, derivatives, evaluation and interval enclosures."""
