"""Prediction error variances of weighted sums of an animal's coefficients. Unknown parents count as founders."""
