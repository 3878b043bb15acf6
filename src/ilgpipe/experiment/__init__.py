"""The experiment file: its schema, its definitions and its sweep."""
