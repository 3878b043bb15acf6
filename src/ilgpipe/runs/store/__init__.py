"""Where a run's levels are kept, so that none is lost: checkpoints, locks and the stash."""
