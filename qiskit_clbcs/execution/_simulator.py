"""The states that a noiseless Aer simulator gives for a circuit, and their exact values."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import JobError
from qiskit.quantum_info import Clifford, DensityMatrix
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveMatrixProductState, SaveStatevector
from qiskit_aer.library.save_instructions.save_data import SaveData

from ..paulis import Amplitudes, Floats, Ints, Letters, Terms
from ._aer import AerSettings
from ._circuits import is_pure
from ._counting import OutcomeCounter
from ._light_cone import LightCone
from ._lowering import aer_gates
from ._matrix_product import MatrixProductState
from ._states import DenseState, StabilizerState, State
from ._statevector import narrow_statevector

# Below this a statevector costs less than the attempt to read the circuit as a Clifford.
_WIDEST_WITHOUT_CLIFFORD_TEST = 12
# Up to these, multiplying the gates out takes less time than handing a circuit to Aer.
_MOST_TINY_QUBITS = 6
_MOST_TINY_GATES = 40
_LEAST_LONG_GATES = 200  # Fewer would not repay loading our own kernels.
_WIDEST_MIXED = 12  # A density matrix then takes 256 MB.


class Simulator:
    """Runs Aer for a state, and not for shots."""

    def __init__(self, settings: AerSettings) -> None:
        self._settings = settings

    def state(self, cone: LightCone, values: Floats) -> State:
        """`values` are for all parameters of the circuit that the cone was cut from."""
        return self._state_of(aer_gates().bind(cone.circuit, values[cone.columns]))

    def gives_statevectors(self, cone: LightCone) -> bool:
        return self._settings.method_for(cone.circuit.num_qubits) == "statevector"

    def counter(self, cone: LightCone, rows: Floats, bases: Letters) -> OutcomeCounter:
        """For many rows of values, and product bases of the measured qubits."""
        gates, width = self._settings.gates("statevector"), cone.circuit.num_qubits
        circuits = [gates.bind(cone.circuit, row) for row in rows[:, cone.columns].tolist()]
        if type(self._settings.backend) is AerSimulator and all(map(_is_tiny, circuits)):
            states = [_statevector(circuit) for circuit in circuits]
        else:
            saved = self._run_each(circuits, SaveStatevector(width, "state"), "statevector")
            states = [one.data for one in saved]
        return OutcomeCounter.of(np.array(states, complex), cone.measured, bases)

    def exact_values(self, circuit: QuantumCircuit, rows: Floats, terms: Terms) -> Floats:
        """(rows, observables) without the multiples of the identity."""
        circuit = _without_saves(circuit)
        if not is_pure(circuit):
            means = [self._mixed_means(circuit, row, terms) for row in rows]
        else:
            cone = LightCone.of(circuit, terms.qubits)
            paulis = terms.paulis.widened(cone.measured, cone.circuit.num_qubits)
            means = [self.state(cone, row).means(paulis) for row in rows]
        return np.asarray(terms.matrix @ np.transpose(means)).T

    def _mixed_means(self, circuit: QuantumCircuit, values: Floats, terms: Terms) -> Floats:
        bound = aer_gates().bind(circuit, values)
        save = SaveDensityMatrix(circuit.num_qubits, "state")
        state = DensityMatrix(self._run(bound, save, "density_matrix"))
        return np.real([state.expectation_value(one) for one in terms.full_width().to_pauli_list()])

    def _state_of(self, bound: QuantumCircuit) -> State:
        chosen, width = self._settings.method, bound.num_qubits
        if chosen == "stabilizer" or (
            chosen == "automatic" and width > _WIDEST_WITHOUT_CLIFFORD_TEST
        ):
            try:
                return StabilizerState.of(Clifford(bound))
            except QiskitError as error:  # It is not Clifford, which only the attempt shows.
                if chosen == "stabilizer":
                    raise ValueError(
                        "The simulator has method='stabilizer', but the circuit is not Clifford. "
                        "Choose method='automatic'."
                    ) from error
        method = self._settings.method_for(width)
        if method == "matrix_product_state":
            if chosen == "automatic":
                self._settings.warn_if_approximate(method, width)
            saved = self._run(bound, SaveMatrixProductState(width, "state"), method)
            return MatrixProductState.from_aer(saved)
        if method == "density_matrix":
            saved = self._run(bound, SaveDensityMatrix(width, "state"), method)
            return DenseState.from_density_matrix(np.asarray(saved.data, complex))
        is_long = len(bound) >= _LEAST_LONG_GATES and self._settings.is_plain
        if is_long and (amplitudes := narrow_statevector(bound)) is not None:
            return DenseState(amplitudes)
        saved = self._run(bound, SaveStatevector(width, "state"), method)
        return DenseState(np.asarray(saved.data, complex))

    def _run(self, circuit: QuantumCircuit, save: Any, method: str) -> Any:
        return self._run_each([self._settings.gates(method).lower(circuit)], save, method)[0]

    def _run_each(self, circuits: list[QuantumCircuit], save: Any, method: str) -> list[Any]:
        for circuit in circuits:
            circuit.append(save, circuit.qubits, copy=False)
        result = self._settings.backend.run(circuits, shots=1, method=method).result()
        if not result.success:
            raise JobError(f"Aer could not simulate the circuit: {result.status}")
        return [one.data.state for one in result.results]


def check_has_exact_value(circuit: QuantumCircuit) -> None:
    """A mixed state has one too, if no shot decides what the circuit does."""
    if is_pure(_without_saves(circuit)):
        return
    if circuit.has_control_flow_op() or any(step.clbits for step in circuit.data):
        raise ValueError(
            "Precision 0 asks for an exact value, but this circuit measures or has control flow, "
            "which a simulator samples. Ask for a precision above 0."
        )
    if circuit.num_qubits > _WIDEST_MIXED:
        raise ValueError(
            "Precision 0 needs a density matrix for a circuit that resets qubits in use or holds "
            f"noise, and takes at most {_WIDEST_MIXED} qubits there. Ask for a precision above 0."
        )


def _without_saves(circuit: QuantumCircuit) -> QuantumCircuit:
    """Aer's save instructions leave the state as it is, and not every method has them."""
    if not any(name.startswith("save_") for name in circuit.count_ops()):
        return circuit
    bare = circuit.copy_empty_like()
    for step in circuit.data:
        if not isinstance(step.operation, SaveData):
            bare._append(step)
    return bare


def _is_tiny(circuit: QuantumCircuit) -> bool:
    is_small = circuit.num_qubits <= _MOST_TINY_QUBITS and len(circuit) <= _MOST_TINY_GATES
    # A gate has no matrix if its angle is still an expression, though bound.
    return is_small and all(
        one.is_standard_gate() and not one.is_parameterized() for one in circuit.data
    )


def _statevector(circuit: QuantumCircuit) -> Amplitudes:
    """Up to its global phase."""
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    state = np.zeros(2 ** len(places), complex)
    state[0] = 1
    for step in circuit.data:
        indices = _indices_by_bits(len(places), tuple(places[qubit] for qubit in step.qubits))
        state[indices] = step.matrix @ state[indices]
    return state


@cache
def _indices_by_bits(width: int, qubits: tuple[int, ...]) -> Ints:
    """All indices of a state, in one row for each value of these qubits, the first one lowest."""
    indices = np.arange(2**width)
    values = (indices[:, None] >> np.array(qubits, int) & 1) @ (1 << np.arange(len(qubits)))
    return np.argsort(values, kind="stable").reshape(2 ** len(qubits), -1)
