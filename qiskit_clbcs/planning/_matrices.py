"""Sparse (observables, terms) matrices of coefficients."""

from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..paulis._bits import Floats

Matrix: TypeAlias = "csr_array[np.float64]"


def scaled(matrix: Matrix, per_term: Floats) -> Matrix:
    """The matrix with each column multiplied by its factor."""
    values = matrix.data * per_term[matrix.indices]
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def squared(matrix: Matrix) -> Matrix:
    return csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)


def norms(matrix: Matrix) -> Floats:
    """(observables,) sums of squared coefficients."""
    return times(squared(matrix), np.ones(matrix.shape[1]))


def times(matrix: Any, vector: Floats) -> Floats:
    return np.asarray(matrix @ vector)
