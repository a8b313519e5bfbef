"""Simulated states, and shots drawn from them in any basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qiskit.quantum_info import Clifford, Statevector

from ..paulis import (
    ONE,
    Amplitudes,
    Bases,
    Floats,
    Gates,
    Ints,
    Paulis,
    Words,
    bit_at,
    gate_list,
    kernel,
    offsets_of,
    pack,
    popcount,
    probabilities_in,
    through_gate,
)


class State(Protocol):
    """A pure state that a simulator made."""

    def sample(self, bases: Bases, shots: Ints, rng: np.random.Generator) -> Words:
        """(all shots, words), basis by basis, in any order within a basis."""

    def means(self, paulis: Paulis) -> Floats:
        """(strings,) the exact expectation values."""


@dataclass(frozen=True, eq=False)
class DenseState:
    """A statevector."""

    amplitudes: Amplitudes

    @classmethod
    def from_density_matrix(cls, pure: Amplitudes) -> DenseState:
        """Every column of a pure state's matrix is a multiple of the state."""
        column = pure[:, pure.diagonal().real.argmax()]
        return cls(column / np.linalg.norm(column))

    def sample(self, bases: Bases, shots: Ints, rng: np.random.Generator) -> Words:
        drawn = []
        for letters, gates, count in zip(bases.letters(), bases.gates, shots.tolist(), strict=True):
            probabilities = probabilities_in(self.amplitudes, letters, gates)
            points = rng.random(count)
            points.sort()
            drawn.append(_outcomes_at(probabilities, points))
        return np.concatenate(drawn)[:, None]

    def means(self, paulis: Paulis) -> Floats:
        state = Statevector(self.amplitudes / np.linalg.norm(self.amplitudes))
        return np.real([state.expectation_value(one) for one in paulis.to_pauli_list()])


@kernel
def _outcomes_at(probabilities: Floats, points: Floats) -> Words:
    """Where these rising points lie in the cumulative distribution."""
    outcomes, outcome, edge = np.empty(len(points), np.uint64), 0, probabilities[0]
    last = len(probabilities) - 1
    while probabilities[last] == 0:
        last -= 1
    for place, point in enumerate(points):
        while edge <= point and outcome < last:
            outcome += 1
            edge += probabilities[outcome]
        outcomes[place] = outcome
    return outcomes


@dataclass(frozen=True, eq=False)
class StabilizerState:
    """A state given by its stabilizers: generator g is i^phases[g] X^x[g] Z^z[g].

    Stim is no faster at thousands of shots a basis. At the few shots that most bases of a plan
    get it is several times slower, because it compiles a sampler for each.
    """

    x: Words
    z: Words
    phases: Ints
    clifford: Clifford  # makes it from all zeros

    @classmethod
    def of(cls, clifford: Clifford) -> StabilizerState:
        phases = 2 * clifford.stab_phase + (clifford.stab_x & clifford.stab_z).sum(axis=1)
        return cls(pack(clifford.stab_x), pack(clifford.stab_z), phases.astype(np.int64), clifford)

    def sample(self, bases: Bases, shots: Ints, rng: np.random.Generator) -> Words:
        bits = rng.integers(0, 2**64, (int(shots.sum()), self.x.shape[1]), np.uint64)
        measured = bases.gates, bases.paulis.x, bases.paulis.z
        _sample_stabilizer(self.x, self.z, self.phases, *measured, offsets_of(shots), bits)
        return bits

    def means(self, paulis: Paulis) -> Floats:
        """Pull each string back to all zeros, where only those of I and Z have a mean."""
        pulled = paulis.to_pauli_list().evolve(self.clifford)
        return np.asarray(~pulled.x.any(axis=1) * (1.0 - pulled.phase))


@kernel
def _conjugate(x: Words, z: Words, phases: Ints, listed: Gates) -> None:
    """Take the generators through a basis's gates."""
    for first, second, first_axis, second_axis in listed:
        for row in range(len(x)):
            one_x, one_z = np.uint64(bit_at(x[row], first)), np.uint64(bit_at(z[row], first))
            two_x, two_z = np.uint64(bit_at(x[row], second)), np.uint64(bit_at(z[row], second))
            new = through_gate(one_x, one_z, two_x, two_z, first_axis, second_axis)
            x[row, first >> 6] ^= (one_x ^ new[0]) << np.uint64(first & 63)
            z[row, first >> 6] ^= (one_z ^ new[1]) << np.uint64(first & 63)
            x[row, second >> 6] ^= (two_x ^ new[2]) << np.uint64(second & 63)
            z[row, second >> 6] ^= (two_z ^ new[3]) << np.uint64(second & 63)
            # A phase holds an i for each Y, since Y = i X Z.
            gained = popcount(new[0] & new[1]) + popcount(new[2] & new[3])
            lost = popcount(one_x & one_z) + popcount(two_x & two_z)
            phases[row] += 2 * popcount(new[4]) + gained + 3 * lost


@kernel
def _eliminate(part: Words, x: Words, z: Words, phases: Ints, first: int) -> Ints:
    """Reduce the generators from `first` on by `part`, which is x or z; return their pivots."""
    pivots, row = np.empty(len(x), np.int64), first
    for qubit in range(len(x)):
        found = row
        while found < len(x) and not bit_at(part[found], qubit):
            found += 1
        if found == len(x):
            continue
        for word in range(x.shape[1]):
            x[row, word], x[found, word] = x[found, word], x[row, word]
            z[row, word], z[found, word] = z[found, word], z[row, word]
        phases[row], phases[found] = phases[found], phases[row]
        for other in range(first, len(x)):
            if other != row and bit_at(part[other], qubit):
                phases[other] += phases[row]
                for word in range(x.shape[1]):
                    phases[other] += 2 * popcount(z[other, word] & x[row, word])
                    x[other, word] ^= x[row, word]
                    z[other, word] ^= z[row, word]
                phases[other] &= 3
        pivots[row] = qubit
        row += 1
    return pivots[first:row]


@kernel
def _sample_stabilizer(
    own_x: Words,
    own_z: Words,
    own_phases: Ints,
    gates: Gates,
    bases_x: Words,
    bases_z: Words,
    offsets: Ints,
    bits: Words,
) -> None:
    """Turn random words into shots. Outcomes are uniform on one point plus the span of x."""
    qubits, words = own_x.shape
    for basis in range(len(bases_x)):
        x, z, phases = own_x.copy(), own_z.copy(), own_phases.copy()
        _conjugate(x, z, phases, gate_list(gates[basis]))
        for row in range(qubits):
            for word in range(words):
                turned, is_y = bases_x[basis, word], bases_x[basis, word] & bases_z[basis, word]
                phases[row] += 3 * popcount(x[row, word] & is_y)  # S-dagger where the letter is Y
                z[row, word] ^= x[row, word] & is_y
                phases[row] += 2 * popcount(x[row, word] & z[row, word] & turned)  # then H
                swapped = (x[row, word] ^ z[row, word]) & turned
                x[row, word] ^= swapped
                z[row, word] ^= swapped
        rank = len(_eliminate(x, x, z, phases, 0))
        point, coins = np.zeros(words, np.uint64), np.empty(words, np.uint64)
        for row, qubit in enumerate(_eliminate(z, x, z, phases, rank)):
            if phases[rank + row] & 2:
                point[qubit >> 6] |= ONE << np.uint64(qubit & 63)
        for shot in range(offsets[basis], offsets[basis + 1]):
            for word in range(words):
                coins[word], bits[shot, word] = bits[shot, word], point[word]
            for row in range(rank):
                heads = np.uint64(bit_at(coins, row))
                for word in range(words):
                    bits[shot, word] ^= heads * x[row, word]
