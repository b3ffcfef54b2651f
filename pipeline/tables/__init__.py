"""Finding, reading and typing the users' tables."""
