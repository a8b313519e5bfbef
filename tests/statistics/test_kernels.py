"""Each compiled loop of the statistics, against plain NumPy on unpacked bits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, Statevector

from qiskit_clbcs.paulis import NO_GATE, offsets_of, pack
from qiskit_clbcs.statistics import _kernels
from qiskit_clbcs.statistics._exact import _means
from qiskit_clbcs.statistics._rare import _summed_sizes, values_at_all_outcomes
from random_inputs import labels, measured_strings, packed, quick, random_bases, seeds


class Shots:
    """Random shots in a few bases, each of which reads and weighs some of twelve parities."""

    def __init__(self, seed, qubits, counts, weighs_entries):
        rng = np.random.default_rng(seed)
        self.masks = rng.random((12, qubits)) < min(0.5, 3 / qubits)
        self.reads = rng.random((len(counts), 12)) < 0.6
        self.bits = [rng.random((count, qubits)) < 0.1 for count in counts]
        self.letters = rng.integers(4, size=(len(counts), qubits), dtype=np.uint8)
        self.per_basis = rng.normal(size=len(counts))
        per_mask = rng.normal(size=12) * (rng.random(12) < 0.8)
        factors = rng.normal(size=self.reads.shape) if weighs_entries else 1.0
        self.weights = per_mask * factors * self.reads  # (bases, masks)

        # The same, as the kernels take it.
        ends = offsets_of(self.reads.sum(axis=1))
        entries = np.column_stack([ends[:-1], ends[1:]]), self.reads.nonzero()[1].astype(np.int32)
        shots = pack(np.concatenate(self.bits)), offsets_of(counts)
        self.arrays = (*shots, *entries, pack(self.masks))
        self.packed_weights = per_mask, factors[self.reads] if weighs_entries else np.zeros(0)

    def signs(self, bits):
        """(..., masks) each parity, as +1 or -1."""
        return (-1.0) ** (bits.astype(int) @ self.masks.T)

    def values(self, basis, bits):
        return self.signs(bits) @ self.weights[basis]


def shots_of(*sizes):
    counts = st.lists(st.sampled_from(sizes), min_size=1, max_size=8)
    return st.builds(Shots, seeds, st.sampled_from([2, 64, 70]), counts, st.booleans())


@quick
@given(shots_of(0, 1, 5, 2048, 2500))
def test_parity_sums(shots):
    sums = [shots.signs(bits).sum(axis=0) for bits in shots.bits]
    assert np.array_equal(_kernels.parity_sums(*shots.arrays), (sums * shots.reads).sum(axis=0))


@quick
@given(shots_of(0, 1, 5, 2048, 2500))
def test_basis_moments(shots):
    expected = np.zeros((3, len(shots.bits)))
    for basis, bits in enumerate(shots.bits):
        if len(bits):
            values = shots.values(basis, bits)
            distances = np.abs(values - values.mean())
            expected[:, basis] = values.mean(), (distances**2).sum(), distances.max()
    found = _kernels.basis_moments(*shots.arrays, *shots.packed_weights)
    assert np.array(found) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@quick
@given(shots_of(0, 1, 5, 2048, 2500))
def test_shot_values(shots):
    expected = np.concatenate([shots.values(basis, bits) for basis, bits in enumerate(shots.bits)])
    found = _kernels.shot_values(*shots.arrays, *shots.packed_weights)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@quick
@given(shots_of(0, 1, 2, 10, 40))
def test_lone_residuals(shots):
    signs = np.concatenate([shots.signs(bits) for bits in shots.bits])
    owners = np.repeat(np.arange(len(shots.bits)), [len(bits) for bits in shots.bits])
    reads = shots.reads[owners]
    expected = np.zeros(len(shots.bits))
    for shot, basis in enumerate(owners):
        if len(shots.bits[basis]) > 1:
            continue
        for mask in np.flatnonzero(reads[shot]):
            others = signs[reads[:, mask] & (owners != basis), mask]
            is_significant = abs(others.sum()) > 3 * np.sqrt(len(others))
            mean = others.mean() if is_significant else 0
            expected[basis] += shots.weights[basis, mask] * (signs[shot, mask] - mean)
    pooled = (signs * reads).sum(axis=0), reads.sum(axis=0).astype(float)
    found = _kernels.lone_residuals(*shots.arrays, *shots.packed_weights, *pooled)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@quick
@given(shots_of(0, 1, 5, 2500))
def test_flip_effects(shots):
    """Flips each bit of a basis's first shot, and evaluates the shot again."""
    qubits, total = shots.masks.shape[1], sum(map(len, shots.bits))
    squares, counts = np.zeros((2, qubits, 4))
    for basis, bits in enumerate(shots.bits):
        if not len(bits) or len(bits) < total / _kernels._MOST_FLIPPED_BASES:
            continue
        for qubit, letter in enumerate(shots.letters[basis]):
            flipped = bits[0] ^ (np.arange(qubits) == qubit)
            change = shots.values(basis, flipped) - shots.values(basis, bits[0])
            squares[qubit, letter] += len(bits) * (shots.per_basis[basis] * change) ** 2
            counts[qubit, letter] += len(bits)
    found = _kernels.flip_effects(
        *shots.arrays, *shots.packed_weights, shots.per_basis, shots.letters
    )
    assert found[0] == pytest.approx(squares, rel=1e-9, abs=1e-9)
    assert np.array_equal(found[1], counts)


@settings(quick, max_examples=15)
@given(shots_of(0, 1, 5, 2500), seeds, st.integers(1, 3))
def test_spread_flip_effects(shots, seed, layers):
    """An error flips the bits whose strings anticommute with it."""
    qubits, total = shots.masks.shape[1], sum(map(len, shots.bits))
    bases = random_bases(np.random.default_rng(seed), len(shots.bits), qubits, layers)
    squares, counts = np.zeros((2, qubits, 3))
    for basis, bits in enumerate(shots.bits):
        if not len(bits) or len(bits) < total / _kernels._MOST_FLIPPED_BASES:
            continue
        strings = measured_strings(bases[basis : basis + 1])
        for qubit in np.flatnonzero((bases.gates[basis] != NO_GATE).any(axis=0)):
            x, z = strings.x[:, qubit], strings.z[:, qubit]
            for letter, flipped in enumerate([z, x ^ z, x]):
                change = shots.values(basis, bits[0] ^ flipped) - shots.values(basis, bits[0])
                squares[qubit, letter] += len(bits) * (shots.per_basis[basis] * change) ** 2
                counts[qubit, letter] += len(bits)
    found = _kernels.spread_flip_effects(
        *shots.arrays, *shots.packed_weights, shots.per_basis, bases.letters(), bases.gates
    )
    assert found[0] == pytest.approx(squares, rel=1e-9, abs=1e-9)
    assert np.array_equal(found[1], counts)


@quick
@given(shots_of(1))
def test_summed_sizes(shots):
    found = _summed_sizes(*shots.arrays[2:4], *shots.packed_weights)
    assert found == pytest.approx(np.abs(shots.weights).sum(axis=1))


@quick
@given(seeds, st.integers(0, 6))
def test_values_at_all_outcomes(seed, qubits):
    rng = np.random.default_rng(seed)
    masks, weights = rng.integers(2**qubits, size=10), rng.normal(size=10)
    expected = [
        weights @ [(-1) ** (outcome & mask).bit_count() for mask in masks.tolist()]
        for outcome in range(2**qubits)
    ]
    assert values_at_all_outcomes(masks, weights, 2**qubits) == pytest.approx(expected)


@quick
@given(seeds, st.integers(1, 5))
def test_means_of_pauli_strings(seed, qubits):
    rng = np.random.default_rng(seed)
    amplitudes = rng.normal(size=(2**qubits, 2)) @ [1, 1j]
    amplitudes[1:] *= rng.random(2**qubits - 1) < 0.7
    state = Statevector(amplitudes / np.linalg.norm(amplitudes))
    strings = labels(rng, 10, qubits, "IXYZ") + labels(rng, 10, qubits, "XYZ")
    paulis = packed(strings)
    expected = [state.expectation_value(Pauli(string)).real for string in strings]
    assert _means(state.data, paulis.x, paulis.z) == pytest.approx(expected)
