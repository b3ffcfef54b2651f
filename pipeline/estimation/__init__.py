"""Estimates covariances by REML, from a model file to a folder of results."""
