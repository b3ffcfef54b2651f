"""Prefect flows: they schedule the stages of the pipeline and compute nothing."""
