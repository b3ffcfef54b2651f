"""Numerics on arrays. Nothing here knows of files, IDs, Polars or Dask."""
