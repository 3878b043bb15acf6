"""Lagrange finite elements on simplices. Start with discrete.py, and then read space.py."""
