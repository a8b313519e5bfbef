"""The Paulis around a multi-qubit gate that leave it as it is, or that invert it.

A Pauli on one qubit is 0 to 3 for I, X, Z and Y, so that a product is an exclusive or.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..paulis import Ints
from ._definitions import alone

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_WIDEST_GATE = 3
_FIRST_GENERIC_ANGLE = 0.6180339887  # What holds at its multiples holds at any angle.


@dataclass(frozen=True, eq=False)
class Symmetries:
    """Each (2, qubits) entry is the Paulis before the gate and those after it."""

    twirls: Ints  # (twirls, 2, qubits) all that leave it as it is
    inversion: Ints | None  # (2, qubits) the fewest that turn it into its inverse, if any do

    @property
    def is_clifford(self) -> bool:
        return bool(len(self.twirls) == 4 ** self.twirls.shape[2])


def symmetries_of(step: CircuitInstruction) -> Symmetries | None:
    """None unless it is a gate with a known matrix, on a few qubits."""
    if step.is_standard_gate() and not step.is_parameterized():
        matrix = step.matrix
    else:
        matrix = _generic_matrix(step.operation) if len(step.qubits) <= _WIDEST_GATE else None
    if matrix is None or len(step.qubits) > _WIDEST_GATE:
        return None
    return _symmetries(np.asarray(matrix, complex).tobytes(), len(step.qubits))


def _generic_matrix(operation: Any) -> Any:
    if not isinstance(operation, Gate):
        return None
    circuit = alone(operation)
    angles = _FIRST_GENERIC_ANGLE * np.sqrt(np.arange(1, circuit.num_parameters + 1))
    try:
        return Operator(circuit.assign_parameters(angles)).data
    except QiskitError:
        return None


@functools.lru_cache(maxsize=4096)
def _symmetries(raw_matrix: bytes, qubits: int) -> Symmetries:
    gate = np.frombuffer(raw_matrix, complex).reshape(2**qubits, -1)
    strings = np.array(sorted(itertools.product(range(4), repeat=qubits), key=np.count_nonzero))
    paulis = np.array([functools.reduce(np.kron, PAULIS[string[::-1]]) for string in strings])

    def giving(wanted: Any) -> Ints:
        overlaps = np.einsum("aij,bji->ba", paulis, gate @ paulis @ wanted.conj().T)
        return np.asarray(strings[np.argwhere(np.abs(overlaps) > len(gate) - 1e-11)])

    inversions = giving(gate.conj().T)
    return Symmetries(giving(gate), inversions[0] if len(inversions) else None)
