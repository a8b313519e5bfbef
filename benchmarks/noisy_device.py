"""A small simulated device with noise of our choosing, and a molecule's circuit for it."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CZGate, RYGate, RZZGate, real_amplitudes
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from scipy.optimize import minimize

from harness import CACHE
from trajectories import TrajectorySimulator

GATES = ["cz", "rz", "sx", "x"]
ROTATION = 0.08  # rad, of each of the two parts of the coherent error


def device(qubits: int, depolarising: float, coherent: bool = False) -> TrajectorySimulator:
    """A line with noise after each cz. A qubit misreads 0 in 0.5 to 1.5%, and 1 in 1.5 to 3%."""
    target = GenericBackendV2(
        qubits, GATES, coupling_map=CouplingMap.from_line(qubits), seed=0
    ).target
    for pair in target["cz"]:
        target.update_instruction_properties("cz", pair, InstructionProperties(7e-8, depolarising))
    misreadings = np.random.default_rng(0).uniform([0.005, 0.015], [0.015, 0.03], (qubits, 2))
    turn = Operator(RZZGate(ROTATION * coherent)).compose(RYGate(ROTATION * coherent), [1])
    noise = NoiseModel(GATES)
    if depolarising or coherent:
        error = coherent_unitary_error(turn).compose(depolarizing_error(depolarising, 2))
        noise.add_all_qubit_quantum_error(error, "cz")
    for qubit, (up, down) in enumerate(misreadings):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    simulator = TrajectorySimulator(target=target, noise_model=noise)
    simulator.depolarising, simulator.misreadings = depolarising, misreadings
    simulator.gate = turn.data @ CZGate().to_matrix()
    return simulator


def optimised_ansatz(name: str, observable: SparsePauliOp) -> tuple[QuantumCircuit, np.ndarray]:
    """Two brick layers of cx between turns about Y, in the device's gates, and the best angles."""
    ansatz = real_amplitudes(observable.num_qubits, reps=2, entanglement="pairwise")
    if not (path := CACHE / f"angles-{name}.npy").exists():
        matrix, rng = observable.to_matrix().real, np.random.default_rng(0)

        def energy(angles: np.ndarray) -> float:
            state = Statevector(ansatz.assign_parameters(angles)).data.real
            return float(state @ matrix @ state)

        starts = rng.uniform(-np.pi, np.pi, (3, ansatz.num_parameters))
        found = (minimize(energy, start, method="L-BFGS-B", tol=1e-6) for start in starts)
        np.save(path, min(found, key=lambda one: one.fun).x)
    return transpile(ansatz, basis_gates=GATES, optimization_level=1), np.load(path)
