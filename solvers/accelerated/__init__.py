"""Conjugate gradients on the absorbed equations, preconditioned by the two steps."""
