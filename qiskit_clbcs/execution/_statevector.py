"""The statevector of a narrow circuit. Aer takes longer to read such a circuit than to run it."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from ..paulis import ONE, Amplitudes, Ints, kernel

_MOST_QUBITS = 13  # From here on, Aer gains by fusing gates and by its threads.


def narrow_statevector(circuit: QuantumCircuit) -> Amplitudes | None:
    """Up to its global phase. None unless the circuit is narrow, and all of small, known gates."""
    if circuit.num_qubits > _MOST_QUBITS:
        return None
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    wires: list[int] = []  # for each gate: its two qubits, or its one twice, and whether it is cx
    matrices = [np.zeros(0, complex)]
    for step in circuit.data:
        name, qubits = step.name, step.qubits
        if name == "barrier":
            continue
        if not 0 < len(qubits) <= 2 or not (step.is_standard_gate() or name == "unitary"):
            return None
        wires += places[qubits[0]], places[qubits[-1]], name == "cx"
        if name != "cx":
            if (matrix := step.matrix) is None:  # An angle is still an expression, though bound.
                return None
            matrices.append(matrix)
    gates = np.array(wires, np.uint64).reshape(-1, 3)
    return _evolved(circuit.num_qubits, gates, np.concatenate(matrices, axis=None))


@kernel
def _evolved(width: int, gates: Ints, elements: Amplitudes) -> Amplitudes:
    state, start = np.zeros(1 << width, np.complex128), 0
    state[0] = 1
    for first, second, is_cx in gates:
        if is_cx:
            _flip(state, ONE << first, ONE << second)
        elif first == second:
            _turn(state, elements[start : start + 4], ONE << first)
            start += 4
        else:
            _mix(state, elements[start : start + 16], ONE << first, ONE << second)
            start += 16
    return state


@kernel
def _with_zeros(number: np.uint64, first: np.uint64, second: np.uint64) -> np.uint64:
    """The number with a zero put in at each of these two bits."""
    number += number & ~(min(first, second) - ONE)
    return number + (number & ~(max(first, second) - ONE))


@kernel
def _flip(state: Amplitudes, control: np.uint64, target: np.uint64) -> None:
    for number in range(np.uint64(len(state) // 4)):
        low = _with_zeros(np.uint64(number), control, target) + control
        state[low], state[low + target] = state[low + target], state[low]


@kernel
def _turn(state: Amplitudes, matrix: Amplitudes, bit: np.uint64) -> None:
    a, b, c, d = matrix[0], matrix[1], matrix[2], matrix[3]
    for number in range(np.uint64(len(state) // 2)):
        low = number + (number & ~(bit - ONE))
        zero, one = state[low], state[low + bit]
        state[low], state[low + bit] = a * zero + b * one, c * zero + d * one


@kernel
def _mix(state: Amplitudes, matrix: Amplitudes, first: np.uint64, second: np.uint64) -> None:
    for number in range(np.uint64(len(state) // 4)):
        low = _with_zeros(np.uint64(number), first, second)
        places = low, low + first, low + second, low + first + second
        old = state[places[0]], state[places[1]], state[places[2]], state[places[3]]
        for row in range(4):
            total = 0j
            for column in range(4):
                total += matrix[4 * row + column] * old[column]
            state[places[row]] = total
