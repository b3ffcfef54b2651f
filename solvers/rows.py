"""Sparse products and indexed sums on arrays of short rows, which NumPy and SciPy do slowly."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.compiled import kernel, scratch


class Compressed(NamedTuple):
    """A sparse matrix by rows."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: Floats


def compressed(matrix: sparse.csr_array) -> Compressed:
    return Compressed(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float)
    )


@kernel
def multiply(size: Sized, matrix: Compressed, x: Floats, out: Floats) -> None:
    """out = matrix @ x, where x has len(size) columns."""
    width = len(size)
    total = scratch(width)
    for i in range(len(out)):
        for t in range(width):
            total[t] = 0.0
        for entry in range(matrix.starts[i], matrix.starts[i + 1]):
            column, value = matrix.columns[entry], matrix.values[entry]
            for t in range(width):
                total[t] += value * x[column, t]
        for t in range(width):
            out[i, t] = total[t]


@kernel
def add_transposed(size: Sized, matrix: Compressed, x: Floats, out: Floats) -> None:
    """out += matrix' @ x, where x has len(size) columns."""
    width = len(size)
    own = scratch(width)
    for i in range(len(x)):
        for t in range(width):
            own[t] = x[i, t]
        for entry in range(matrix.starts[i], matrix.starts[i + 1]):
            column, value = matrix.columns[entry], matrix.values[entry]
            for t in range(width):
                out[column, t] += value * own[t]


@kernel
def add_rows(values: Floats, rows: Ints, out: Floats) -> None:
    """out[rows] += values."""
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        for j in range(values.shape[1]):
            out[row, j] += values[i, j]


@kernel
def move_up(values: Floats, rows: Ints) -> None:
    """values[: len(rows)] = values[rows], for rows that ascend, without a copy."""
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        for j in range(values.shape[1]):
            values[i, j] = values[row, j]
