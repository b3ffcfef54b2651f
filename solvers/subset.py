"""A partition with only some of its records."""

from dataclasses import replace

import numpy as np

from lactara.solvers.arrays import Flags, Ints
from lactara.solvers.problem import Partition


def subset(partition: Partition, kept: Flags) -> tuple[Partition, Ints]:
    """Return the partition of the kept records, and which of its cows remain. Its fixed rows all remain."""
    tests = np.add.reduceat(kept, partition.lactation_start[:-1], dtype=np.int64)
    lactations = np.add.reduceat(tests > 0, partition.cow_start[:-1], dtype=np.int64)
    smaller = replace(
        partition,
        cow_start=np.concatenate([[0], np.cumsum(lactations[lactations > 0])]),
        lactation=partition.lactation[tests > 0],
        lactation_start=np.concatenate([[0], np.cumsum(tests[tests > 0])]),
        codes=partition.codes[kept],
        y=partition.y[kept],
        weight=partition.weight[kept[: len(partition.weight)]],
        test_date=partition.test_date[kept[: len(partition.test_date)]],
    )
    return smaller, np.flatnonzero(lactations)
