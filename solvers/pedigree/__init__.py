"""Pedigree algebra on animals numbered from zero."""
