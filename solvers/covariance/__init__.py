"""Covariance functions by themselves: what they imply, and their fit to a matrix."""
