"""From the user's files to a release: configuration, reading, edits, partitions and reports."""
