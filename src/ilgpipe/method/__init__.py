"""The adaptive ILG method. It knows no mesh, file format or dimension. Start with loop.py."""
