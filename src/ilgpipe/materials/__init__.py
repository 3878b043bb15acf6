"""Material laws: μ, its potential and conjugate, and m and M."""
