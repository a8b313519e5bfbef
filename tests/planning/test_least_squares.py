"""The solver that works cell by cell, against dense matrices."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from helpers import random_observable
from qiskit_clbcs.paulis import Bases, Paulis, Terms
from qiskit_clbcs.planning import _inverses
from qiskit_clbcs.planning._candidates import Candidates
from qiskit_clbcs.planning._covariance import Blocks, Covariance
from qiskit_clbcs.planning._least_squares import least_squares_for


@pytest.mark.parametrize("largest_swept", [2, 48])
@pytest.mark.parametrize("surcharged", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_variances_gains_and_weights(seed, surcharged, largest_swept, monkeypatch):
    monkeypatch.setattr(_inverses, "_LARGEST_SWEPT", largest_swept)
    rng, terms = np.random.default_rng(seed), Terms.of(random_observable(4, 150, seed))
    bases = Bases.product(Paulis.from_letters(rng.integers(3, size=(25, 4), dtype=np.uint8)))
    candidates = Candidates.of(terms, bases, np.ones(25))
    cover, count = candidates.cover, len(terms)
    blocks, root = Blocks.by_label(rng.integers(3, size=count)), rng.normal(size=(count, count))
    dense = (root @ root.T / count + 0.1 * np.eye(count)) * np.equal.outer(*[blocks.of_term] * 2)
    values = [dense[np.ix_(own, own)].ravel() for group, _ in blocks.by_size for own in group]
    ratios, shots = rng.uniform(0.5, 2, len(cover)), rng.integers(4, size=len(cover)).astype(float)
    added = rng.integers(2, size=cover.num_entries) * 0.3 * surcharged
    solver = least_squares_for(
        Covariance(dense.diagonal(), blocks, np.concatenate(values)),
        candidates,
        ratios,
        added if surcharged else None,
    )

    rows, inverses = (
        np.split(cover.terms, cover.offsets[1:-1]),
        np.zeros((len(cover), count, count)),
    )
    for basis, (own, extra) in enumerate(
        zip(rows, np.split(added, cover.offsets[1:-1]), strict=True)
    ):
        places = np.ix_(own, own)
        inverses[basis][places] = np.linalg.inv(ratios[basis] * dense[places] + np.diag(extra))
    coefficients, multipliers = rng.normal(size=(2, count)), np.array([1, 0.3])
    duals = coefficients @ np.linalg.pinv(np.tensordot(shots, inverses, 1), hermitian=True)

    variances, gains = solver.evaluate(shots, csr_array(coefficients), multipliers)
    assert variances == pytest.approx((duals * coefficients).sum(axis=1))
    assert gains == pytest.approx(np.einsum("o,oi,bij,oj->b", multipliers, duals, inverses, duals))
    expected = [(duals @ inverses[basis])[:, rows[basis]] for basis in np.flatnonzero(shots)]
    assert solver.weights(shots, csr_array(coefficients))[1] == pytest.approx(np.hstack(expected))
