"""Routine genetic evaluation of dairy animals from test-day records."""
