"""Where the partitions live: on threads, in local processes or on a cluster."""
