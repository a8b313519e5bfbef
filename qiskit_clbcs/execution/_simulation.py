"""Noiseless Aer: simulate the circuit once for each parameter set, and draw every basis from it."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, JobError
from qiskit.quantum_info import Clifford
from qiskit_aer.library import SaveMatrixProductState, SaveStatevector

from ..paulis._bits import Floats, Ints, pack, unpack
from ..paulis._strings import Paulis
from ._probing import declared_limits, is_noiseless_aer
from ._service import Bits, Limits, Part, Service
from ._states import DenseState, MatrixProductState, StabilizerState, State

_WIDEST_DENSE = 24
_WIDEST_WITHOUT_CLIFFORD_TEST = 12
_IDLE = ("barrier", "delay")
_UNITARY = {name for name, one in get_standard_gate_name_mapping().items() if isinstance(one, Gate)}
_PREPARATIONS = ("reset", "initialize", "set_statevector")
_METHODS = ("automatic", "statevector", "density_matrix", "stabilizer", "matrix_product_state")


def can_simulate_once(circuit: QuantumCircuit, backend: BackendV2 | None) -> bool:
    """Whether every shot would measure the same pure state, on a backend that sets no limits."""
    if backend is None or not is_noiseless_aer(backend) or backend.options.method not in _METHODS:
        return False
    if min(declared_limits(backend)) < 10**6:
        return False
    if set(circuit.count_ops()) <= {*_UNITARY, *_IDLE}:
        return True
    touched = set[Any]()
    for instruction in circuit.data:
        if instruction.name in _IDLE:
            continue
        on_fresh_qubits = instruction.name in _PREPARATIONS and touched.isdisjoint(
            instruction.qubits
        )
        if not on_fresh_qubits and not isinstance(instruction.operation, Gate):
            return False
        touched.update(instruction.qubits)
    return True


@dataclass(frozen=True)
class _FinishedJob:
    bits: list[Bits]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def job_id(self) -> str:
        return self.name

    def result(self) -> list[Bits]:
        return self.bits


class SimulationService(Service):
    """Serves one parameter set of one circuit, and keeps its state between rounds."""

    is_simulation = True

    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend
        self._states: dict[tuple[int, bytes], tuple[State, Ints]] = {}

    def limits(self) -> Limits:
        return Limits(2**62, 2**62, 2**62)

    def submit(self, parts: Sequence[Part], seed: int) -> Any:
        rng = np.random.default_rng(seed)
        return _FinishedJob([self._measure(part, rng) for part in parts])

    def read(self, result: Any, parts: Sequence[Part]) -> list[Bits]:
        return list(result)

    def _measure(self, part: Part, rng: np.random.Generator) -> Bits:
        key = id(part.circuit), part.values[0].tobytes()
        if key not in self._states:
            self._states[key] = self._simulate(part.circuit, part.values[0], part.qubits)
        state, active = self._states[key]
        measured, bases = np.searchsorted(active, part.qubits), Paulis.from_letters(part.letters)
        if len(measured) == len(active):
            return part.shots, state.sample(bases, part.shots, rng)
        bits = state.sample(bases.widened(measured, len(active)).as_bases(), part.shots, rng)
        return part.shots, pack(unpack(bits, len(active))[:, measured])

    def _simulate(
        self, circuit: QuantumCircuit, values: Floats, qubits: Ints
    ) -> tuple[State, Ints]:
        bound, active = _without_idle_qubits(circuit.assign_parameters(values), qubits)
        method, width = self._backend.options.method, len(active)
        if method == "stabilizer" or (
            method == "automatic" and width > _WIDEST_WITHOUT_CLIFFORD_TEST
        ):
            try:
                return StabilizerState.of(Clifford(bound)), active
            except QiskitError:
                pass  # It is not Clifford, which only the attempt shows.
        if method == "matrix_product_state" or (method != "statevector" and width > _WIDEST_DENSE):
            saved = self._run(bound, SaveMatrixProductState(width, "state"), "matrix_product_state")
            return MatrixProductState.from_aer(saved), active
        saved = self._run(bound, SaveStatevector(width, "state"), "statevector")
        return DenseState(np.asarray(saved.data, complex)), active

    def _run(self, circuit: QuantumCircuit, save: Any, method: str) -> Any:
        circuit.append(save, circuit.qubits)
        result = self._backend.run(circuit, shots=1, method=method).result()
        if not result.success:
            raise JobError(f"Aer could not simulate the circuit: {result.status}")
        return result.data(0)["state"]


def _without_idle_qubits(circuit: QuantumCircuit, measured: Ints) -> tuple[QuantumCircuit, Ints]:
    if len(measured) == circuit.num_qubits and "delay" not in circuit.count_ops():
        return circuit, measured
    dag = circuit_to_dag(circuit, copy_operations=False)
    for name in _IDLE:
        dag.remove_all_ops_named(name)
    idle = set(dag.idle_wires()) - {circuit.qubits[index] for index in measured}
    dag.remove_qubits(*(qubit for qubit in circuit.qubits if qubit in idle))
    active = np.flatnonzero([qubit not in idle for qubit in circuit.qubits])
    return dag_to_circuit(dag, copy_operations=False), active
