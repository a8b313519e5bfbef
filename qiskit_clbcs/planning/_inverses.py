"""The inverse covariance of each cell, and the equations that least squares makes of them.

An inverse is symmetric, so only its lower triangle is kept, row by row, and cell after cell.
Indices are unsigned where that spares a loop the check for negative ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..paulis import ONE, Floats, Ints, kernel, offsets_of
from ._cells import Cells
from ._covariance import Blocks, Covariance

_LARGEST_SWEPT = 48  # LAPACK inverts larger cells faster.
_LEAST_PIVOT = 1e-15  # Relative to its diagonal element. Only rounding could make it smaller.


@dataclass(frozen=True, eq=False)
class Inverses:
    """S^-1 for each cell. `_least_squares.py` explains the letters."""

    cells: Cells
    blocks: Blocks
    values: Floats

    @classmethod
    def of(cls, covariance: Covariance, cells: Cells) -> Inverses:
        blocks, sizes = covariance.blocks, cells.sizes
        assert blocks is not None
        starts = offsets_of(sizes * (sizes + 1) // 2)
        values = np.empty(starts[-1])
        layout = cells.offsets, cells.terms, *blocks.row_and_column
        _gather(*layout, covariance.values, cells.added, values)
        _sweep(starts, sizes, np.flatnonzero(sizes <= _LARGEST_SWEPT), values)
        for cell in np.flatnonzero(sizes > _LARGEST_SWEPT).tolist():
            _invert_large(values[starts[cell] : starts[cell + 1]], sizes[cell])
        return cls(cells, blocks, values)

    def solve(self, shots: Floats, coefficients: Floats) -> Floats:
        """(observables, terms) y, for (cells,) shots. It zeroes the coefficients with none."""
        blocks = self.blocks
        information = np.zeros(int((blocks.sizes**2).sum()))
        layout = self.cells.offsets, self.cells.terms, *blocks.row_and_column
        _add_up(*layout, self.values, shots, information)
        return _solve(information, blocks.members, offsets_of(blocks.sizes), coefficients)

    def times(self, duals: Floats) -> Floats:
        """S^-1 y, in the order of the cells' terms."""
        return _times(self.cells.offsets, duals[self.cells.terms], self.values)


def _invert_large(triangle: Floats, size: int) -> None:
    """In place."""
    from scipy.linalg import lapack  # Slow to import, and small problems never come here.

    factor, failed = lapack.dpotrf(lapack.dtpttr(size, triangle)[0], overwrite_a=True)
    if failed:
        _sweep(np.zeros(1, np.int64), np.array([size]), np.zeros(1, np.int64), triangle)
    else:
        triangle[:] = lapack.dtrttp(lapack.dpotri(factor, overwrite_c=True)[0])[0]


@kernel
def _gather(
    offsets: Ints,
    terms: Ints,
    rows: Ints,
    columns: Ints,
    values: Floats,
    added: Floats,
    out: Floats,
) -> None:
    """Each cell's covariance."""
    place = 0
    for cell in range(len(offsets) - 1):
        for i in range(offsets[cell], offsets[cell + 1]):
            row = values[rows[terms[i]] :]
            for term in terms[offsets[cell] : i + 1]:
                out[place] = row[np.uint32(columns[term])]
                place += 1
            out[place - 1] += added[i]


@kernel
def _sweep(starts: Ints, sizes: Ints, chosen: Ints, values: Floats) -> None:
    """Invert these cells in place. Sweeping every pivot gives minus the inverse."""
    swept = np.empty(sizes.max())
    for cell in chosen:
        start, size = np.uint64(starts[cell]), np.uint64(sizes[cell])
        for pivot in range(size):
            row = start + (pivot * (pivot + ONE) >> ONE)
            for i in range(size):
                swept[i] = values[row + i if i <= pivot else start + (i * (i + ONE) >> ONE) + pivot]
            inverse, below = 1 / swept[pivot], start
            for i in range(size):
                factor = swept[i] * inverse
                for j in range(i + ONE):
                    values[below + j] -= factor * swept[j]
                if i > pivot:
                    values[below + pivot] = factor
                below += i + ONE
            for j in range(pivot):
                values[row + j] = swept[j] * inverse
            values[row + pivot] = -inverse
        for i in range(start, start + (size * (size + ONE) >> ONE)):
            values[i] = -values[i]


@kernel
def _add_up(
    offsets: Ints,
    terms: Ints,
    rows: Ints,
    columns: Ints,
    values: Floats,
    shots: Floats,
    out: Floats,
) -> None:
    """M, with each element off the diagonal divided somehow between its two places."""
    own, place = np.empty(len(rows), np.uint32), np.uint64(0)
    for cell, weight in enumerate(shots):
        first, size = np.uint64(offsets[cell]), np.uint64(offsets[cell + 1] - offsets[cell])
        for i in range(size):
            row, own[i] = np.uint64(rows[terms[first + i]]), columns[terms[first + i]]
            if weight != 0:
                for j in range(i + ONE):
                    out[row + own[j]] += weight * values[place + j]
            place += i + ONE


@kernel
def _solve(information: Floats, members: Ints, starts: Ints, coefficients: Floats) -> Floats:
    """Block by block, with Cholesky's factor in place of the lower triangle."""
    duals, solution, end = np.empty_like(coefficients), np.empty(len(members)), 0
    for block in range(len(starts) - 1):
        own = members[starts[block] : starts[block + 1]]
        size = len(own)
        matrix = information[end : end + size * size].reshape(size, size)
        end += size * size
        for i in range(size):
            if matrix[i, i] == 0:
                matrix[i, i] = 1
                coefficients[:, own[i]] = 0
            for j in range(i + 1):
                rest = matrix[i, j] + matrix[j, i] * (j < i)
                for k in range(np.uint64(j)):
                    rest -= matrix[i, k] * matrix[j, k]
                if j < i:
                    matrix[i, j] = rest / matrix[j, j]
                else:
                    matrix[i, i] = np.sqrt(max(rest, _LEAST_PIVOT * matrix[i, i]))
        for observable in range(len(coefficients)):
            for i in range(size):
                rest = coefficients[observable, own[i]]
                for k in range(np.uint64(i)):
                    rest -= matrix[i, k] * solution[k]
                solution[i] = rest / matrix[i, i]
            for i in range(size - 1, -1, -1):
                found = duals[observable, own[i]] = solution[i] / matrix[i, i]
                for k in range(np.uint64(i)):
                    solution[k] -= matrix[i, k] * found
    return duals


@kernel
def _times(offsets: Ints, duals: Floats, values: Floats) -> Floats:
    found, place = np.empty(len(duals)), np.uint64(0)
    for cell in range(len(offsets) - 1):
        first = np.uint64(offsets[cell])
        for i in range(np.uint64(offsets[cell + 1]) - first):
            dual, across = duals[first + i], 0.0
            for j in range(i):
                across += values[place + j] * duals[first + j]
                found[first + j] += values[place + j] * dual
            found[first + i] = across + values[place + i] * dual
            place += i + ONE
    return found
