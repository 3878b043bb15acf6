"""Rates, claims, tables and figures. They are made from stored results alone."""
