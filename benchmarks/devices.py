"""What a device's constraints cost, and what readout mitigation removes. All is simulated."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import SamplerV2

from harness import Row, Rows, main, publish
from molecules import frozen_core_lih
from qiskit_clbcs import CLBCSEstimator
from states import (
    CHEMICAL_ACCURACY,
    cold_start,
    ground,
    preparing,
    scatter,
    with_ground_state,
)


def planned(name: str, max_bases: int | None, data: Path | None) -> Row:
    """One round, planned from the same state model with and without a device's row sizes."""
    observable, state = ground(name, data)
    options = {"seed": 0, "max_bases": max_bases, "default_precision": CHEMICAL_ACCURACY}
    free = CLBCSEstimator(options=options)
    tiered = CLBCSEstimator(sampler=SamplerV2(AerSimulator()), options=options)
    free.run([(preparing(state), observable)]).result()
    tiered._cache = free._cache
    previews = [
        one.preview([(QuantumCircuit(state.num_qubits), observable)]) for one in (free, tiered)
    ]
    costs = [one.plans[0].variance(state) * one.shots for one in previews]
    return {
        "shots": previews[1].shots,
        "bases": previews[1].num_bases,
        "rows": previews[1].rows,
        "cost": costs[1],
        "excess": f"{costs[1] / costs[0] - 1:+.1%}",
    }


def tiers(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("tiers", fresh), []
    for molecule, caps in (("LiH", (None, 200, 160)), ("H2O", (None, 600, 400, 330))):
        for cap in caps:
            row = rows.get(f"{molecule} {cap}", planned, f"{molecule}_jw", cap, data)
            table.append([molecule, cap, *row.values()])
    header = ["molecule", "`max_bases`", "shots", "bases", "rows", "variance times shots"]
    publish("tiers", [*header, "of which row sizes add"], table)


def two_determinants(state: Statevector) -> QuantumCircuit:
    """A short circuit for the two largest amplitudes of a real state."""
    second, first = np.argsort(state.probabilities())[-2:].tolist()
    qubits, circuit = range(state.num_qubits), QuantumCircuit(state.num_qubits)
    differing = [qubit for qubit in qubits if (first ^ second) >> qubit & 1]
    circuit.ry(2 * np.arctan((state.data[second] / state.data[first]).real), differing[0])
    circuit.cx(differing[:-1], differing[1:])
    circuit.x([qubit for qubit in qubits if first >> qubit & 1])
    return circuit


def misreading(qubits: int) -> AerSimulator:
    """Each qubit reads 0 as 1 in 1 to 2% of the shots, and 1 as 0 in 3 to 5%."""
    noise, rng = NoiseModel(), np.random.default_rng(0)
    for qubit in range(qubits):
        up, down = rng.uniform(0.01, 0.02), rng.uniform(0.03, 0.05)
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return AerSimulator(noise_model=noise)


def under_readout_error(
    case: tuple[SparsePauliOp, Statevector], precision: float, mitigated: bool, repeats: int
) -> Row:
    observable, state = case
    options = {"seed": 0, "readout_mitigation": mitigated, "default_precision": precision}
    estimator = CLBCSEstimator(backend=misreading(state.num_qubits), options=options)
    results = [cold_start(estimator, (preparing(state), observable)) for _ in range(repeats)]
    return scatter(results, state.expectation_value(observable).real)


def with_error(row: Row) -> str:
    return f"{1000 * row['bias']:.1f} ± {1000 * row['bias_error']:.1f}"


def readout(data: Path | None, fresh: bool) -> None:
    """Aer takes milliseconds a row, so the many repeats that coverage needs are on 8 qubits."""
    rows, table = Rows("readout", fresh), []
    whole, reduced = ground("LiH_jw", data), with_ground_state(frozen_core_lih()[-1])
    for case, precision, repeats in ((whole, 0.005, 12), (reduced, 0.01, 400)):
        for mitigated, count in ((False, 6), (True, repeats)):
            label = [case[1].num_qubits, precision, str(mitigated), count]
            row = rows.get(str(label), under_readout_error, case, precision, mitigated, count)
            coverage = f"{row['coverage']:.1%}" if count >= 400 else ""
            errors = [with_error(row), 1000 * row["rmse"], coverage]
            table.append([*label, round(row["shots"]), *errors])
    header = ["qubits", "precision", "`readout_mitigation`", "repeats", "shots", "bias, mHa"]
    publish("readout", [*header, "RMSE, mHa", "coverage"], table)


if __name__ == "__main__":
    main(__doc__, tiers, readout)
