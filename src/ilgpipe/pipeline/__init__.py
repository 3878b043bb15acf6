"""What the Snakefile needs: the validated config, and the plan that follows from it."""
