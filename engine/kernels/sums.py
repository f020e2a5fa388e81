"""Weighted sums of rows, in double precision whatever the rows' own."""

import numpy as np

from engine.kernels.compiler import DoubleRow, Table, kernel


@kernel
def add_rows(weights: DoubleRow, rows: Table, total: DoubleRow) -> None:
    """Unlike BLAS, it rounds the same way on any number of threads."""
    for row in range(len(weights)):
        weight = weights[row]
        if weight != 0.0:
            for p in range(len(total)):
                total[p] += weight * rows[row, p]


def sum_of_rows(weights: DoubleRow, rows: Table) -> DoubleRow:
    total = np.zeros(rows.shape[1])
    add_rows(weights, rows, total)
    return total
