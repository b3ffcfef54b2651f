"""What links one evaluation to the next: starting points, changes, checks, checkpoints and the series of releases."""
