"""A noisy simulator for IBM's local mode, many times faster than Aer on a few shots a circuit.

It knows rz, sx, x and cz, with noise after each cz and in the readout. `resilience.py` holds it
against Aer's density matrices before it measures anything.
"""

from contextlib import nullcontext
from types import SimpleNamespace

import numba
import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from samplomatic.samplex import samplex

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAIRS = np.array([np.kron(second, first) for second in PAULIS for first in PAULIS])


def hasten_local_twirling() -> None:
    """Local mode starts threads for each row, and plans the order of each 2 by 2 product."""
    einsum = np.einsum
    np.einsum = lambda *inputs, optimize=False, **named: einsum(*inputs, **named)
    at_once = SimpleNamespace(submit=lambda work, *inputs: work(*inputs))
    samplex.ThreadPoolExecutor = lambda _: nullcontext(at_once)
    samplex.wait_with_raise = list


class TrajectorySimulator(AerSimulator):
    """It also counts all shots, across the copies of it that Runtime makes."""

    shots = 0
    depolarising: float
    gate: np.ndarray  # cz, with its coherent error
    misreadings: np.ndarray  # (qubits, 2) the chance to misread 0, and 1

    def run(self, circuits, parameter_binds, shots, seed_simulator=None, **_):
        rng, results = np.random.default_rng(seed_simulator), []
        for circuit, binds in zip(circuits, parameter_binds, strict=True):
            gates, places, measured = self._two_qubit_gates(circuit, binds)
            shape = (len(gates), shots, len(places))
            errors = rng.integers(16, size=shape) * (rng.random(shape) < self.depolarising)
            errors[:, :, len(places) - circuit.num_qubits :] = 0  # These hold no cz.
            states = _outcomes(gates, places, errors, rng.random(shape[:2]), len(self.misreadings))
            outcomes = np.zeros_like(states)
            for qubit, clbit in measured:
                bits = states >> qubit & 1
                outcomes |= (
                    bits ^ (rng.random(bits.shape) < self.misreadings[qubit, bits])
                ) << clbit
            memories = (SimpleNamespace(memory=[*map(hex, row)]) for row in outcomes.tolist())
            results += [SimpleNamespace(status="DONE", data=one) for one in memories]
        TrajectorySimulator.shots += len(results) * shots
        return SimpleNamespace(result=lambda: SimpleNamespace(results=results, metadata={}))

    def _two_qubit_gates(self, circuit: QuantumCircuit, binds: dict) -> tuple:
        """(rows, gates, 4, 4) with the one-qubit gates merged in, their qubits, and the readout."""
        rows, width = len(next(iter(binds.values()), [0])), circuit.num_qubits
        identity = np.broadcast_to(np.eye(2, dtype=complex), (rows, 2, 2))
        waiting, gates, places, measured = [identity] * width, [], [], []

        def add(first: int, second: int, gate: np.ndarray, turn: np.ndarray) -> None:
            both = np.einsum("rab,rcd->racbd", turn, waiting[first]).reshape(rows, 4, 4)
            gates.append(gate @ both)
            places.append((first, second))

        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            if step.name == "cz":
                add(*qubits, self.gate, waiting[qubits[1]])
                waiting[qubits[0]] = waiting[qubits[1]] = identity
            elif step.name == "measure":
                measured.append((qubits[0], circuit.find_bit(step.clbits[0]).index))
            elif step.is_parameterized():
                phases = np.exp(0.5j * np.multiply.outer(binds[step.params[0]], [-1, 1]))
                waiting[qubits[0]] = phases[:, :, None] * waiting[qubits[0]]
            elif step.name != "barrier":
                waiting[qubits[0]] = step.matrix @ waiting[qubits[0]]
        for qubit in range(width):
            add(qubit, (qubit + 1) % width, np.eye(4), identity)
        return np.stack(gates, axis=1), np.array(places), measured


@numba.njit(cache=True)
def _outcomes(gates, places, errors, uniform, qubits):
    """(rows, shots) Shots without an error share one simulation."""
    outcomes = np.empty(uniform.shape, np.int64)
    for row in range(len(gates)):
        clean = _cumulative(gates[row], places, 0 * errors[row, 0], qubits)
        for shot, own in enumerate(errors[row]):
            edges = _cumulative(gates[row], places, own, qubits) if own.any() else clean
            outcomes[row, shot] = np.searchsorted(edges, uniform[row, shot] * edges[-1])
    return outcomes


@numba.njit(cache=True, fastmath=True)
def _cumulative(gates, places, errors, qubits):
    state, old = np.zeros(1 << qubits, np.complex128), np.empty(4, np.complex128)
    state[0] = 1
    for number, (first, second) in enumerate(places):
        gate = PAIRS[errors[number]] @ gates[number] if errors[number] else gates[number]
        steps = (0, 1 << first, 1 << second, 1 << first | 1 << second)
        for start in range(len(state)):
            if not start & steps[3]:
                for column in range(4):
                    old[column] = state[start + steps[column]]
                for line in range(4):
                    total = 0j
                    for column in range(4):
                        total += gate[line, column] * old[column]
                    state[start + steps[line]] = total
    return np.cumsum(state.real**2 + state.imag**2)
