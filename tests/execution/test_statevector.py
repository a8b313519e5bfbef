"""Our own statevectors of long, narrow circuits, against Qiskit's."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_unitary
from qiskit_aer import AerSimulator

from helpers import estimate, exact, random_observable
from qiskit_clbcs.execution._statevector import narrow_statevector


def long_circuit(qubits, seed=0):
    circuit = random_circuit(qubits, 250 // qubits + 60, max_operands=min(qubits, 2), seed=seed)
    circuit.barrier()
    for size in range(1, min(qubits, 2) + 1):
        circuit.unitary(random_unitary(2**size, seed), circuit.qubits[::-1][:size])
    return circuit


@pytest.mark.parametrize("qubits", [1, 2, 3, 7])
@pytest.mark.parametrize("seed", range(3))
def test_it_matches_qiskit(qubits, seed):
    circuit = long_circuit(qubits, seed)
    assert abs(np.vdot(narrow_statevector(circuit), Statevector(circuit))) == pytest.approx(1)


@pytest.mark.parametrize(
    "add",
    [
        lambda circuit: circuit.ccx(0, 1, 2),
        lambda circuit: circuit.append(Gate("x", 1, []), [0]),
        lambda circuit: circuit.initialize([0, 1], 0),
        lambda circuit: circuit.reset(0),
    ],
)
def test_other_operations_are_left_to_aer(add):
    add(circuit := QuantumCircuit(3))
    assert narrow_statevector(circuit) is None


@pytest.mark.parametrize(("precision", "calls"), [("double", 0), ("single", 1)])
def test_a_simulators_own_settings_keep_it_in_use(precision, calls, monkeypatch):
    seen, run = [], AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: seen.append(1) or run(*a, **k))
    pub = long_circuit(4), random_observable(4, 20)
    result = estimate(*pub, backend=AerSimulator(precision=precision), precision=0)
    assert result.data.evs == pytest.approx(exact(*pub), abs=1e-3)
    assert len(seen) == calls


@pytest.mark.parametrize(("repeats", "terms"), [(1, 3), (150, 40)])
def test_an_angle_may_be_an_expression_that_is_bound_already(repeats, terms):
    """False alarms: 6e-7 a case."""
    circuit, observable, angle = QuantumCircuit(3), random_observable(3, terms), Parameter("x")
    for _ in range(repeats):
        circuit.ry((2 * angle).bind({angle: 0.3}), 0)
        circuit.cx(0, 1)
    value = estimate(circuit, observable, precision=0.05).data.evs
    assert value == pytest.approx(exact(circuit, observable), abs=0.25)
