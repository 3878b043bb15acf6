"""The storage of a run's levels, which loses none of them: checkpoints, locks and the stash."""
