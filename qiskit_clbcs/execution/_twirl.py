"""Bit flips before measurement, undone afterwards, which make readout error symmetric."""

import numpy as np

from ..paulis._bits import Bools, Ints

# A state's shots are spread over at least this many pairs of rows.
LEAST_PAIRS = 32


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
