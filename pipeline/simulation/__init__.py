"""Simulated dairy populations with their true values."""
