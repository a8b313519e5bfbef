"""Generalised least squares: the best weights for given shots, under an assumed covariance.

With m_b shots in basis b, whose terms have covariance S_b, let M be the sum of m_b S_b^-1 and
y = M^-1 a. A shot of b weighs its terms by S_b^-1 y, the variance is a.y, and one more shot of b
lowers it by the gain y.S_b^-1.y. A wrong covariance costs shots but never adds bias, because the
weights of each term always sum to its coefficient.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from ..paulis import Cover, Floats, Ints, Matrix, Terms, row_of, scaled, squared, times
from ..statistics import Design
from ._candidates import Candidates
from ._cells import Cells
from ._covariance import Blocks, Covariance
from ._inverses import Inverses

# Beyond these, a model with correlations takes too long or too much memory.
_MOST_CORRELATED_OBSERVABLES = 8
_MOST_CORRELATED_ENTRIES = 10_000_000


def affords_correlations(terms: Terms, candidates: Candidates) -> bool:
    """Whether the problem is small enough for a covariance with off-diagonal elements."""
    few_observables = len(terms.offsets) <= _MOST_CORRELATED_OBSERVABLES
    return few_observables and candidates.cover.num_entries <= _MOST_CORRELATED_ENTRIES


class LeastSquares(Protocol):
    """Solves for the weights over fixed candidates. It leaves out terms that no shot covers."""

    def evaluate(
        self, shots: Floats, coefficients: Matrix, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        """The variance of each observable, and each basis's gain in their multiplied sum."""

    def weights(self, shots: Floats, coefficients: Matrix) -> tuple[Matrix, Floats]:
        """A plan's weights per term and per entry, over the bases that have shots."""

    def duals(self, shots: Floats, coefficients: Matrix) -> Floats:
        """(terms,) y for the first observable."""


def least_squares_for(
    covariance: Covariance,
    candidates: Candidates,
    variance_ratios: Floats | None = None,
    surcharges: Floats | None = None,
) -> LeastSquares:
    """The solver that suits the covariance.

    `variance_ratios` scale it basis by basis, and `surcharges` add to the variance of each entry.
    """
    if covariance.blocks is None and surcharges is None:
        return _Independent(covariance, candidates.cover)
    if covariance.blocks is None:
        singles = Blocks(np.arange(len(covariance.variances)))
        covariance = Covariance(covariance.variances, singles, covariance.variances)
    ratios = np.ones(len(candidates.bases)) if variance_ratios is None else variance_ratios
    assert covariance.blocks is not None
    cover = candidates.cover
    added = np.zeros(0) if surcharges is None else surcharges / ratios.repeat(cover.sizes)
    cells = Cells.of(cover, covariance.blocks.of_term, candidates.shares, added)
    return _Correlated(Inverses.of(covariance, cells), cover, ratios)


def assumed_variances(covariance: Covariance, design: Design) -> tuple[Floats, Floats]:
    """What a covariance expects of a design: for each observable, and each basis of the first."""
    cover, shots = design.cover, design.shots
    if covariance.blocks is None and not design.entry_weights.size:
        parts = scaled(squared(design.term_weights), covariance.variances)
        return times(parts, cover.per_term(shots)), shots * cover.per_basis(row_of(parts, 0))
    per_shot = assumed_shot_variances(covariance, design)
    return per_shot @ shots, per_shot[0] * shots


def assumed_shot_variances(covariance: Covariance, design: Design) -> Floats:
    """(observables, bases) the variance that a covariance expects of one shot."""
    if covariance.blocks is None and not design.entry_weights.size:  # No array over all entries.
        parts = scaled(squared(design.term_weights), covariance.variances)
        return np.array([design.cover.per_basis(row_of(parts, one)) for one in design.observables])
    return np.array(
        [covariance.of_sums(design.cover, design.shot_weights(one)) for one in design.observables]
    )


class _Independent:
    """Without correlations, the best weights are the paper's: the mean of each term's shots."""

    def __init__(self, covariance: Covariance, cover: Cover) -> None:
        self._variances, self._cover = covariance.variances, cover

    def evaluate(
        self, shots: Floats, coefficients: Matrix, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        inverse, squares = self._inverse_counts(shots), squared(coefficients)
        prices = times(squares.T, multipliers) * self._variances * inverse**2
        return times(squares, self._variances * inverse), self._cover.per_basis(prices)

    def weights(self, shots: Floats, coefficients: Matrix) -> tuple[Matrix, Floats]:
        return scaled(coefficients, self._inverse_counts(shots)), np.zeros(
            (coefficients.shape[0], 0)
        )

    def duals(self, shots: Floats, coefficients: Matrix) -> Floats:
        return row_of(coefficients, 0) * self._variances * self._inverse_counts(shots)

    def _inverse_counts(self, shots: Floats | Ints) -> Floats:
        counts = self._cover.per_term(shots)
        return np.asarray(np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0))


class _Correlated:
    """M has the blocks of the covariance. `ratios` scale that covariance, basis by basis."""

    def __init__(self, inverses: Inverses, cover: Cover, ratios: Floats) -> None:
        self._inverses, self._cells, self._cover = inverses, inverses.cells, cover
        self._ratios = ratios

    def evaluate(
        self, shots: Floats, coefficients: Matrix, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        dense, duals = self._solve(shots, coefficients)
        parts = multipliers @ [self._inverses.times(own) * own[self._cells.terms] for own in duals]
        gains = self._cells.per_basis(np.add.reduceat(parts, self._cells.offsets[:-1]))
        return (dense * duals).sum(axis=1), np.maximum(gains / self._ratios, 0.0)

    def weights(self, shots: Floats, coefficients: Matrix) -> tuple[Matrix, Floats]:
        cells, cover, rows = self._cells, self._cover, []
        counts, scales = cover.per_term(shots), (shots > 0) / self._ratios
        of_cells = cells.per_cell(shots * scales).repeat(cells.sizes)
        for wanted, duals in zip(*self._solve(shots, coefficients), strict=True):
            weights = self._inverses.times(duals)
            # Whatever the solver left over is spread evenly, so that the sums hold to rounding.
            missing = wanted - np.bincount(cells.terms, weights * of_cells)
            rows.append(cells.per_entry(weights, scales, missing / np.maximum(counts, 1), cover))
        return csr_array(np.ones(coefficients.shape)), np.array(rows)

    def duals(self, shots: Floats, coefficients: Matrix) -> Floats:
        return np.asarray(self._solve(shots, coefficients)[1][0])

    def _solve(self, shots: Floats, coefficients: Matrix) -> tuple[Floats, Floats]:
        """(observables, terms): the coefficients of the covered terms, and y."""
        dense = coefficients.toarray()
        return dense, self._inverses.solve(self._cells.per_cell(shots / self._ratios), dense)
