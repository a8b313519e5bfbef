"""Bit flips before measurement, which make readout error symmetric, and shots by their twirl."""

from dataclasses import replace

import numpy as np

from .._experiment import Rows, RowSizes
from ..paulis import Bases, Bools, Ints, offsets_of, pack
from ..statistics import Samples


def twirled_rows(bases: Bases, shots: Ints, sizes: RowSizes, rng: np.random.Generator) -> Rows:
    """Each basis's shots, which must be even, as pairs of rows with opposite flips."""
    if not sizes:  # Only a noiseless simulation takes any size, and it has nothing to twirl.
        return Rows.of(shots, sizes, bases.num_words)
    pairs = Rows.of(shots // 2, sizes, bases.num_words)
    flips = pack(twirl_flips(pairs.bases, bases.num_qubits, rng))
    return Rows(pairs.bases.repeat(2), pairs.shots.repeat(2), flips)


def without_twirl(samples: Samples, rows: Rows) -> Samples:
    """The samples with each row's flips undone."""
    if not rows.flips.any():
        return samples
    return replace(samples, bits=samples.bits ^ rows.flips.repeat(samples.row_shots, axis=0))


def in_clusters(samples: Samples, twirl_shots: int, rows_per_cluster: int) -> Samples:
    """The samples, with the shots that share a randomisation marked as a cluster.

    Two rows with opposite flips share their clusters. Apart, they would show a scatter that
    cancels in their sum.
    """
    if twirl_shots <= 1:
        return samples
    shots = samples.row_shots
    rows = np.arange(len(shots)).repeat(shots)
    numbers = (np.arange(len(rows)) - samples.row_offsets[rows]) // twirl_shots
    keys = rows // rows_per_cluster * (numbers.max(initial=0) + 1) + numbers
    sizes = np.unique(keys, return_counts=True)[1]
    bits = samples.bits[np.argsort(keys, kind="stable")]
    return Samples.by_basis(samples.bases, samples.shots, bits, offsets_of(sizes))


def twirl_flips(pair_bases: Ints, qubits: int, rng: np.random.Generator) -> Bools:
    """(2 pairs, qubits) flips, for pairs of rows that are listed basis by basis.

    Every row's flips are uniform, so the twirl is exact on average. Independent flips would add
    noise that more shots do not lower. So the rows of a pair are complements, and the pairs of
    a basis follow a Hadamard design, in which any two qubits take all four values equally.
    """
    _, firsts, places = np.unique(pair_bases, return_index=True, return_inverse=True)
    numbers = np.arange(len(pair_bases)) - firsts[places]
    codes = rng.permutation(qubits)
    shared = (numbers[:, None] & codes)[:, :, None] >> np.arange(int(codes.max()).bit_length())
    offsets = rng.random((len(firsts), qubits)) < 0.5
    flips = (shared.sum(axis=2) % 2 == 1) ^ offsets[places]
    return np.stack([flips, ~flips], axis=1).reshape(-1, qubits)
