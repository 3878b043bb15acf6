"""The method: the adaptive loop, iterations, estimators and marking, for any Galerkin space."""
