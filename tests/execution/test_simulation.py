"""Simulating once must draw from the distribution that the circuits have."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, StabilizerState, Statevector, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy.stats import chi2_contingency, chisquare

from helpers import (
    all_bases,
    assert_close,
    backend_service,
    estimate,
    ghz,
    outcome_chances,
    random_observable,
    random_state_circuit,
)
from qiskit_clbcs.execution._service import Part
from qiskit_clbcs.execution._simulation import SimulationService
from qiskit_clbcs.execution._template import Template, angles_of
from qiskit_clbcs.paulis import Bases, Paulis

BASES = all_bases(3)
LETTERS = np.array([["XYZ".index(letter) for letter in reversed(b)] for b in BASES], np.uint8)
MEASURED = np.array([0, 2, 3])


def counts_from(service, circuit):
    rows = len(LETTERS)
    part = Part(
        circuit,
        MEASURED,
        np.zeros((rows, 0)),
        Bases.product(Paulis.from_letters(LETTERS)),
        np.zeros((rows, 3), bool),
        np.full(rows, 2000),
    )
    ((_, bits),) = service.read(service.submit([part], 1).result(), [part])
    return np.array([np.bincount(row, minlength=8) for row in bits.astype(int).reshape(rows, -1)])


@pytest.mark.parametrize("method", ["statevector", "matrix_product_state", "stabilizer"])
def test_same_distribution_as_the_circuits(method):
    """False alarms: 1e-5 for each of the two."""
    inner = (
        random_clifford(4, seed=5).to_circuit()
        if method == "stabilizer"
        else random_state_circuit(4, reps=2)
    )
    circuit = QuantumCircuit(5).compose(inner, [3, 0, 4, 2])
    once = counts_from(SimulationService(AerSimulator(method=method)), circuit).ravel()
    each = counts_from(backend_service(AerSimulator(), 10**7), circuit).ravel()
    full = [outcome_chances(circuit, f"Z{b[:2]}Z{b[2]}").reshape(2, 4, 2, 2) for b in BASES]
    expected = 2000 * np.array(full).sum(axis=(1, 3)).ravel()
    possible = expected > 1e-6
    assert not once[~possible].any()
    assert chisquare(once[possible], expected[possible], ddof=26).pvalue > 1e-5
    assert chi2_contingency([once[once + each > 0], each[once + each > 0]]).pvalue > 1e-5


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("letter", range(3))
def test_template_turns_each_letter_into_z(letter, flipped):
    template = Template.of(QuantumCircuit(1), np.array([0]), None)
    angles = angles_of(np.array([[letter]]), np.array([[flipped]]))[0]
    rotation = template.circuit().remove_final_measurements(inplace=False).assign_parameters(angles)
    eigenstate = Statevector.from_label("+r0"[letter])
    assert eigenstate.evolve(rotation).probabilities()[int(flipped)] == pytest.approx(1)


def test_one_simulation_serves_all_rounds_and_bases():
    circuits = []

    class Counting(AerSimulator):
        def run(self, circuit, **options):
            circuits.append(circuit)
            return super().run(circuit, **options)

    result = estimate(
        random_state_circuit(4), random_observable(4, 30), precision=0.05, backend=Counting()
    )
    assert result.metadata["rounds"] > 1
    assert len(circuits) == 1


def test_wide_stabilizer_state():
    clifford = random_clifford(70, seed=1)
    observable = SparsePauliOp(clifford.to_labels(mode="S")[:5] + clifford.to_labels(mode="D")[:2])
    expected = sum(
        value * StabilizerState(clifford).expectation_value(term)
        for term, value in zip(observable.paulis, observable.coeffs, strict=True)
    )
    assert_close(estimate(clifford.to_circuit(), observable, precision=0.05), expected.real)


def test_wide_state_of_low_entanglement():
    circuit = ghz(40)
    circuit.rz(0.8, 7)
    assert_close(estimate(circuit, ["X" * 40, "Y" + "X" * 39]), [np.cos(0.8), np.sin(0.8)])


def test_noisy_aer_gives_its_noisy_values_and_independent_shots():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.3, 2), "cx")
    backend = AerSimulator(noise_model=noise, method="statevector")
    options = {"default_shots": 30_000, "reference": None, "backend": backend}
    observable = SparsePauliOp(["XX", "YY", "ZZ"], [1, -1, 1])
    assert_close(estimate(ghz(), observable, **options), 3 * 0.7)
    # Shot k of circuit i is seeded with seed + 2113 i + k, so no row may be longer.
    assert backend_service(backend, 10**7).row_limits().most_shots <= 2113
