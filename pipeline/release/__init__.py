"""From solutions to a release."""
