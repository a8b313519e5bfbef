"""A simulator whose two-qubit gates depolarise, and its exact values at any noise factor."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

GATE_ERROR = 0.04
OBSERVABLE = SparsePauliOp(["XX", "ZZ", "IZ", "II"], [-0.6, 0.8, 0.3, 2.0])


def two_gates(angle=0.9):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.ry(0.3, 1)
    circuit.cz(0, 1)
    return circuit


def depolarising_model(error=GATE_ERROR, readout=True):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), ["cx", "cz"])
    if readout:
        noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.06, 0.94]]))
    return noise


def depolarising(**settings):
    return AerSimulator(noise_model=depolarising_model(**settings), method="density_matrix")


def noisy_values(circuit, observable, factors, error=GATE_ERROR):
    """Without readout error. The channel commutes with its gate, so a factor is its power."""
    values = []
    for factor in factors:
        state = DensityMatrix.from_label("0" * circuit.num_qubits)
        channel = depolarizing_error(1 - (1 - error) ** factor, 2).to_quantumchannel()
        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            state = state.evolve(step.operation, qubits)
            if len(qubits) == 2:
                state = state.evolve(channel, qubits)
        values.append(state.expectation_value(observable).real)
    return np.array(values)
