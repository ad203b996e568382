"""Linear algebra within kernels, on systems so small that a call to LAPACK would cost more than the work."""

import numpy as np

from .compiled import kernel


@kernel
def solve_small(matrix: np.ndarray, right: np.ndarray) -> None:
    """In place, for a small positive definite `matrix` of which the upper triangle is set."""
    size = len(right)
    for i in range(size):
        for j in range(i + 1, size):
            factor = matrix[i, j] / matrix[i, i]
            right[j] -= factor * right[i]
            for k in range(j, size):
                matrix[j, k] -= factor * matrix[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            right[i] -= matrix[i, j] * right[j]
        right[i] /= matrix[i, i]
