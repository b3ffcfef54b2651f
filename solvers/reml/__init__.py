"""Restricted maximum likelihood by average information."""
