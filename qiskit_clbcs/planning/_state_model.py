"""A cheap model of the state, from a reference or from shots. It steers cost, never the value.

Each qubit has an axis, the letter along which it is most nearly fixed. The model is a mixture
distribution of the bits that measuring along all axes would give: some configurations, and a
product distribution for the rest. For a molecule these are its leading determinants.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..paulis import (
    IDENTITY,
    Bases,
    Bools,
    Floats,
    Ints,
    Letters,
    Paulis,
    Terms,
    Words,
    Z,
    kernel,
    pack,
    unpack,
)
from ..statistics import Readings, Samples

# Past these sizes a fit takes longer, and plans get no better.
_MOST_SHOTS = 100_000
_MOST_PATTERNS = 20_000
_MOST_CONFIGURATIONS = 256
_FIT_STEPS = 30
_DISCOUNT = 0.5  # Taken off each configuration's count, so that chance sightings fade.
_UNSEEN_FLIPS = 0.3  # A pseudo-count of flips on each qubit, so that no term looks certain.
_SAMPLING_RIDGE = 0.07  # Over the root of the shots: about the noise in a learnt covariance.
# A squared mean is noise up to this over its shots, which is 2.5 standard errors.
_NOISE_IN_A_SQUARE = 6
_LEAST_POLARISATION = 0.05  # A qubit whose squared mean is lower takes its axis from the terms.
# A guess is trusted less than a measurement: Hartree-Fock is far off for a stretched bond.
_GIVEN_FLIP_PROBABILITY = 0.001
_GIVEN_RIDGE = 0.03
_MIXER = np.uint64(0x9E3779B97F4A7C15)
FAR_MOVES_TO_DISTRUST = 2  # One may be a new starting point. Two in a row are unrelated states.


@dataclass(frozen=True, eq=False)
class StateModel:
    """The distribution along the axes, and the means of the terms."""

    axes: Letters  # (qubits,)
    configurations: Bools  # (configurations, qubits)
    probabilities: Floats  # (configurations,); what is missing from 1 is the product's share
    product: Floats  # (qubits,) its mean eigenvalue along each axis
    flip_probabilities: Floats  # (qubits,) of a flip that was never seen
    ridge: float  # added to every term's variance
    term_means: Floats  # (terms,)
    term_counts: Floats  # (terms,) the shots behind each mean

    @classmethod
    def of_product_state(cls, bloch: Floats, terms: Paulis) -> StateModel:
        """From (qubits, 3) Bloch vectors."""
        qubits = np.arange(len(bloch))
        axes = np.abs(bloch).argmax(axis=1).astype(np.uint8)
        components = np.column_stack([bloch, np.ones(len(bloch))])
        means = np.ones(len(terms))
        for component, column in zip(components, terms.letters().T, strict=True):
            means *= component[column]
        return cls(
            axes,
            np.zeros((0, len(bloch)), bool),
            np.zeros(0),
            bloch[qubits, axes],
            np.full(len(bloch), _GIVEN_FLIP_PROBABILITY),
            _GIVEN_RIDGE,
            means,
            np.full(len(terms), 1e6),
        )

    @classmethod
    def of_shots(cls, rounds: Sequence[Readings], terms: Terms) -> StateModel:
        """From shots in any bases."""
        letters, bits, counts = _distinct_shots([readings.samples for readings in rounds])
        seen = np.stack([counts @ (letters == one) for one in range(IDENTITY)], axis=1)
        odd = np.stack([counts @ (bits & (letters == one)) for one in range(IDENTITY)], axis=1)
        strength = (1 - 2 * odd / np.maximum(seen, 1)) ** 2 - _NOISE_IN_A_SQUARE / np.maximum(
            seen, 1
        )
        term_counts = np.sum([readings.counts for readings in rounds], axis=0)
        term_means = np.sum([readings.sums for readings in rounds], axis=0) / np.maximum(
            term_counts, 1
        )
        usual = _weightiest_letters(
            terms, term_means**2 - _NOISE_IN_A_SQUARE / np.maximum(term_counts, 1)
        )
        axes = np.where(
            strength.max(axis=1) > _LEAST_POLARISATION, strength.argmax(axis=1), usual
        ).astype(np.uint8)
        known = letters == axes
        rows, counts = _tally(np.hstack([pack(known), pack(bits & known)]), counts)
        return cls(
            axes,
            *_fit_mixture(known[rows], (bits & known)[rows], counts),
            _UNSEEN_FLIPS / (counts @ known[rows] + 1),
            _SAMPLING_RIDGE / counts.sum() ** 0.5,
            term_means,
            term_counts,
        )

    def drifted(self, ridge: float) -> StateModel:
        """For a state that may have moved on: every term gains this much variance."""
        flips = self.flip_probabilities + ridge / 4
        return replace(self, flip_probabilities=flips, ridge=self.ridge + ridge)

    def is_far_from(self, other: StateModel) -> bool:
        """Whether some term's mean has moved by much more than the noise of the two."""
        moved = means_differ(self.term_means, self.term_counts, other.term_means, other.term_counts)
        return bool(moved.any())


def means_differ(means: Floats, shots: Floats, other_means: Floats, other_shots: Floats) -> Bools:
    """Term by term: whether the two are over a half apart, beyond their noise."""
    noise = 1 / np.maximum(shots, 1e-3) + 1 / np.maximum(other_shots, 1e-3)
    return np.asarray((means - other_means) ** 2 > 0.25 + 20 * noise)


def _weightiest_letters(terms: Terms, certainty: Floats) -> Ints:
    """For a qubit that is not polarised: the letter of its large, certain terms, and Z if close."""
    weights = (terms.sizes() / terms.sizes().max()) ** 2 * (0.1 + certainty.clip(min=0))
    scores = [np.bincount(column, weights, 4)[:3] for column in terms.paulis.letters().T]
    return np.asarray((np.array(scores) * np.where(np.arange(3) == Z, 2, 1)).argmax(axis=1))


def _distinct_shots(rounds: Sequence[Samples]) -> tuple[Letters, Bools, Floats]:
    """The letters, bits and multiplicity of each distinct shot, thinned if there are very many."""
    step = -(-sum(len(samples.bits) for samples in rounds) // _MOST_SHOTS)
    while True:
        thinned = [samples.every(step) for samples in rounds]
        bases = Bases.concatenate([samples.bases for samples in thinned])
        owners = np.repeat(np.arange(len(bases)), np.concatenate([one.shots for one in thinned]))
        bits = np.concatenate([samples.bits for samples in thinned])
        rows, counts = _tally(np.column_stack([owners.astype(np.uint64), bits]), np.ones(len(bits)))
        if len(rows) <= 3 * _MOST_PATTERNS:
            return bases[owners[rows]].plain_letters(), unpack(bits[rows], bases.num_qubits), counts
        step *= 2


@kernel
def _tally(rows: Words, counts: Floats) -> tuple[Ints, Floats]:
    """One place for each distinct row, and its summed count. A hash collision only blurs."""
    bits = int(np.log2(len(rows) + 1)) + 2
    table, keys = np.full(1 << bits, -1, np.int32), np.empty(len(rows), np.uint64)
    places, sums, found = np.empty(len(rows), np.int64), np.zeros(len(rows)), 0
    for place in range(len(rows)):
        key = np.uint64(0)
        for column in range(rows.shape[1]):
            key = (key ^ (key >> np.uint64(29)) ^ rows[place, column]) * _MIXER
        slot = np.int64(key >> np.uint64(64 - bits))
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot], keys[found], places[found] = found, key, place
            found += 1
        sums[table[slot]] += counts[place]
    return places[:found], sums[:found]


def _fit_mixture(known: Bools, bits: Bools, counts: Floats) -> tuple[Bools, Floats, Floats]:
    """Expectation-maximisation, since each shot shows only the qubits measured along their axes."""
    ones, shown = bits.astype(float), known.astype(float)
    frequency = (counts @ ones + 0.25) / (counts @ shown + 0.5)
    completed = np.where(known, bits, frequency > 0.5)
    rows, sightings = _tally(pack(completed), counts)
    likeliest = np.argsort(-sightings, kind="stable")[:_MOST_CONFIGURATIONS]
    likeliest = likeliest[sightings[likeliest] >= 2]
    configurations = completed[rows[likeliest]]
    mismatches = (shown - 2 * ones).astype(np.float32) @ configurations.T.astype(np.float32)
    explains = csr_array(mismatches + ones.sum(axis=1, keepdims=True) == 0, dtype=float)
    explained_by = explains.T.tocsr()
    probabilities = 0.98 * sightings[likeliest] / counts.sum()
    for _ in range(_FIT_STEPS):
        logs = ones @ np.log(frequency / (1 - frequency)) + shown @ np.log1p(-frequency)
        by_product = (1 - probabilities.sum()) * np.exp(np.maximum(logs, -600))
        per_probability = counts / (explains @ probabilities + by_product)
        left_over = per_probability * by_product
        frequency = (left_over @ ones + 0.01 * frequency) / (left_over @ shown + 0.01)
        frequency = frequency.clip(1e-9, 1 - 1e-9)
        probabilities = (
            np.maximum(probabilities * (explained_by @ per_probability) - _DISCOUNT, 0)
            / counts.sum()
        )
    return configurations[probabilities > 0], probabilities[probabilities > 0], 1 - 2 * frequency
