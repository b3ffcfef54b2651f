"""The sequential use of the two steps: a quick, approximate update of earlier solutions."""
