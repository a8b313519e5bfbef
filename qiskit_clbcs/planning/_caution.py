"""Steers shots and weights away from gates, where these may cost more than the covariance says.

A surcharge adds to the variance of a (basis, term) pair, and a margin multiplies that of a basis.
Both count only for the choice of shares and weights. The number of shots is found without them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..paulis import NO_GATE, Floats, Ints, Terms, Words, bit_at, kernel, unpack
from ._allocator import Allocator
from ._candidates import Candidates
from ._gate_budget import GateBudget
from ._variance_model import VarianceModel

# A gate's error p adds only about 4p to the variance, but also a bias that no shots undo.
_VARIANCE_PER_ERROR = 100
# Assumed between terms on one pair of qubits. In a Heisenberg chain's ground state it is 0.4.
_CORRELATION_ON_A_PAIR = 0.5
_MARGIN_FOR_UNTRIED_GATES = 1.05
_MARGIN_FOR_ANY_STATE = 1.25  # What gates save in the average state, a real one may not show.
_SHARE_THAT_TRIES_GATES = 0.1
_LEAST_RATIO = 0.25  # Below it, the model is too far off to say anything of either kind.


def surcharges(
    terms: Terms, candidates: Candidates, model: VarianceModel, budget: GateBudget
) -> Floats:
    """(entries,) for the noise of the gates, and for terms that one gate reads together."""
    return _for_noise(terms, candidates, model, budget) + _for_pairs(terms, candidates, model)


def margins(candidates: Candidates, model: VarianceModel) -> Floats:
    """(bases,) factors on the variance of those with gates, until shots have tried some.

    Where product bases have varied less than expected, entangled ones need not do so too.
    """
    last, has_gates = model.last_round, candidates.bases.gate_counts() > 0
    if last is not None and last.shares @ (last.bases.gate_counts() > 0) > _SHARE_THAT_TRIES_GATES:
        return np.ones(len(has_gates))
    margin = _MARGIN_FOR_ANY_STATE if model.state_model is None else _MARGIN_FOR_UNTRIED_GATES
    ratio = model.variance_ratios.max() / (model.split.overhead if model.split else 1)
    return np.where(has_gates, margin / np.clip(ratio, _LEAST_RATIO, 1), 1)


def without_caution(
    allocator: Allocator,
    optimum: tuple[Floats, Floats, float],
    model: VarianceModel,
    ratios: Floats,
) -> tuple[Allocator, tuple[Floats, Floats, float]]:
    """The same shares and weights, with the targets and the need that the covariance gives them."""
    shares, multipliers, need = optimum
    shots, solver = shares * max(need, 1e6), allocator.least_squares
    charged, _ = solver.evaluate(shots, allocator.coefficients, multipliers)
    _, weights = solver.weights(shots, allocator.coefficients)
    cover = allocator.candidates.cover
    plain = np.array([model.covariance.of_sums(cover, row) @ (shots * ratios) for row in weights])
    targets = allocator.target_variances * np.where(plain > 0, charged / plain.clip(min=1e-300), 1)
    need = float((charged / targets).max() * shots.sum())
    return replace(allocator, target_variances=targets), (shares, multipliers, need)


def _for_noise(
    terms: Terms, candidates: Candidates, model: VarianceModel, budget: GateBudget
) -> Floats:
    """A gate's error shrinks each mean that is read through it, so a term pays by its mean."""
    gates, cover = candidates.bases.gates, candidates.cover
    errors = np.where(gates == NO_GATE, 0, budget.errors[np.arange(gates.shape[2]), gates // 3])
    if not errors.any():
        return np.zeros(len(cover.terms))
    met = _errors_met(cover.offsets, cover.terms, terms.paulis.support, errors.sum(axis=1))
    squares = np.ones(len(terms)) if model.state_model is None else model.term_means**2
    return np.asarray(_VARIANCE_PER_ERROR * met * squares[cover.terms])


def _for_pairs(terms: Terms, candidates: Candidates, model: VarianceModel) -> Floats:
    """In a spin model, XX, YY and ZZ on a bond tend to move together, across the blocks."""
    cover, covariance = candidates.cover, model.covariance
    acts = unpack(terms.paulis.support, len(terms.qubits))
    on_a_pair = np.flatnonzero((acts.sum(axis=1) == 2)[cover.terms])
    pairs = acts.argmax(axis=1) * acts.shape[1] + acts[:, ::-1].argmax(axis=1)
    owners = np.searchsorted(cover.offsets, on_a_pair, side="right")
    keys = owners * acts.shape[1] ** 2 + pairs[cover.terms[on_a_pair]]
    order = np.argsort(keys, kind="stable")
    keys, entries, found = keys[order], on_a_pair[order], np.zeros(len(cover.terms))
    blocks = np.arange(len(terms)) if covariance.blocks is None else covariance.blocks.of_term
    spreads = terms.sizes() * np.sqrt(covariance.variances + 1e-12)
    for apart in (1, 2):  # A basis covers at most three terms on one pair.
        meets = np.flatnonzero(keys[apart:] == keys[:-apart])
        both = np.stack([entries[meets], entries[meets + apart]])
        both = both[:, blocks[cover.terms[both[0]]] != blocks[cover.terms[both[1]]]]
        for own, other in (both, both[::-1]):
            found[own] += np.minimum(spreads[cover.terms[other]] / spreads[cover.terms[own]], 1)
    correlations = np.full(len(terms), _CORRELATION_ON_A_PAIR)
    if model.state_model is not None:  # Two of them multiply to the third, whose mean is known.
        _, bonds = np.unique(np.where(acts.sum(axis=1) == 2, pairs, -1), return_inverse=True)
        largest = np.zeros(len(terms))
        np.maximum.at(largest, bonds, np.abs(model.term_means))
        correlations = np.minimum(correlations, largest[bonds])
    return np.asarray(found * correlations[cover.terms] * covariance.variances[cover.terms])


@kernel
def _errors_met(offsets: Ints, terms: Ints, supports: Words, errors: Floats) -> Floats:
    """(entries,) the sum of the basis's (bases, qubits) errors over the term's qubits."""
    met = np.zeros(len(terms))
    for basis in range(len(errors)):
        for qubit in np.flatnonzero(errors[basis]):
            for entry in range(offsets[basis], offsets[basis + 1]):
                met[entry] += errors[basis, qubit] * bit_at(supports[terms[entry]], int(qubit))
    return met
