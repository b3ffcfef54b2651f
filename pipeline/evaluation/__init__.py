"""A full evaluation, stage by stage: ingest, solve, publish."""
