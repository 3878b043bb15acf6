"""The engine on scikit-fem, which is the independent check of the compiled ones."""
