"""The model file and the covariance file: their keys, their checks, and what follows from them."""
