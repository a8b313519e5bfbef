"""Entangled bases on simulated IBM devices: the bias that their gates add, and their jobs."""

import itertools
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeMarrakesh

from devices import two_determinants, with_error
from harness import Row, Rows, cpu_timed, main, publish
from molecules import frozen_core_lih, hamiltonian, lih_uccsd
from qiskit_clbcs import CLBCSEstimator
from qiskit_clbcs.estimator._pubs import read_pubs
from qiskit_clbcs.estimator._run import Run
from qiskit_clbcs.execution import JobTable
from qiskit_clbcs.planning import plan_rounds
from states import CHEMICAL_ACCURACY, gates_per_shot, line, with_ground_state

DEVICES = (FakeMarrakesh, FakeGuadalupeV2)


def on_a_line(
    circuit: QuantumCircuit, observable: SparsePauliOp, backend: BackendV2
) -> tuple[QuantumCircuit, SparsePauliOp]:
    """On a good line of qubits. Left alone, the transpiler would scatter those without a gate."""
    chain = QuantumCircuit(circuit.num_qubits)
    chain.cx(*np.transpose(line(circuit.num_qubits)).tolist())
    chain.measure_all()
    qubits = transpile(chain, backend, seed_transpiler=0).layout.final_index_layout()
    placed = transpile(circuit, backend, initial_layout=qubits, seed_transpiler=0)
    return placed, observable.apply_layout(placed.layout)


def noisy_case(device: type[BackendV2] | None) -> tuple[AerSimulator, tuple, float]:
    """The simulator, the pub, and the energy that the circuit has without noise."""
    observable, state = with_ground_state(frozen_core_lih()[-1])
    ideal = two_determinants(state)
    exact = Statevector(ideal).expectation_value(observable).real
    if device is None:
        return AerSimulator(), (ideal, observable), exact
    backend = device()
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    return simulator, on_a_line(ideal, observable, backend), exact


def before_measurement(device: type[BackendV2]) -> Row:
    """The error of the noisy state itself, which a perfect measurement would report."""
    simulator, (circuit, _), exact = noisy_case(device)
    qubits = circuit.layout.final_index_layout()
    edges = [edge for edge in simulator.coupling_map.get_edges() if set(edge) <= set(qubits)]
    gate = simulator.target["cz" if "cz" in simulator.target else "cx"]
    circuit.save_expectation_value(frozen_core_lih()[-1], qubits)
    return {
        "bias": simulator.run(circuit, shots=1).result().data()["expectation_value"] - exact,
        "gate_error": np.mean([gate[edge].error for edge in edges]),
    }


def under_noise(device: type[BackendV2] | None, depth: int, mitigated: bool) -> Row:
    simulator, pub, exact = noisy_case(device)
    options = {"entangling_depth": depth, "readout_mitigation": mitigated, "keep_outcomes": True}
    estimator = CLBCSEstimator(backend=simulator, options=options | {"seed": 0})
    if device is None:
        estimator.options.coupling_map = line(pub[0].num_qubits)
    result = estimator.run([pub], precision=CHEMICAL_ACCURACY).result()[0]
    return {
        "shots": result.metadata["shots"],
        "gates": gates_per_shot(result),
        "bias": float(result.data.evs - exact),
        "bias_error": float(result.data.stds),
    }


def noise(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("entangled-noise", fresh), []
    for device in (None, *DEVICES):
        name, label = getattr(device, "__name__", "no noise"), ["no noise", "", ""]
        if device is not None:
            state = rows.get(name, before_measurement, device)
            label = [f"`{name}`", f"{state['gate_error']:.2%}", f"{1000 * state['bias']:.1f}"]
        for mitigated, depth in itertools.product((False, True) if device else (False,), (0, 1)):
            row = rows.get(f"{name} {depth} {mitigated}", under_noise, device, depth, mitigated)
            found = [row["shots"], f"{row['gates']:.1f}", with_error(row)]
            table.append([*label, str(mitigated), depth, *found])
            label = [""] * len(label)
    header = ["device", "gate error", "state's error, mHa", "readout mitigation", "depth", "shots"]
    publish("entangled-noise", [*header, "gates a shot", "error, mHa"], table)


def one_round(depth: int, data: Path | None) -> Row:
    """The pubs that IBM's sampler would get, for a plan from Hartree-Fock. Nothing is run."""
    backend, ansatz = FakeMarrakesh(), lih_uccsd()
    values = np.full(ansatz.num_parameters, 0.01)
    pub = (*on_a_line(ansatz, hamiltonian("LiH_jw", data), backend), values)
    options = {"seed": 0, "entangling_depth": depth, "reference": "0" * 8 + "1" * 4}
    estimator = CLBCSEstimator(sampler=SamplerV2(backend), options=options)
    settings, host = estimator.options, estimator._host
    pubs = read_pubs([pub], CHEMICAL_ACCURACY, settings, host)
    (batch,) = Run(pubs, settings, host, estimator._cache, 0).batches()
    states, service = [one.progress for one in batch.sets], batch.service
    rounds, sizes = plan_rounds(states, service.row_limits(), at_once=True)
    table = JobTable.of(batch.experiments_for(rounds, sizes, np.random.default_rng(0)), service)

    def build(job: int) -> list:
        rng = np.random.default_rng(job)
        return [sent for _, part in table.parts(job) for sent in service._pubs(part, rng)]

    seconds, jobs = cpu_timed(lambda: [build(job) for job in range(table.num_jobs)])
    return {
        "gates": pub[0].size(),
        "shots": rounds[0].shots,
        "rows": len(table.rows),
        "jobs": len(jobs),
        "circuits": " + ".join(str(len(job)) for job in jobs),
        "seconds": seconds,
    }


def jobs(data: Path | None, fresh: bool) -> None:
    rows = Rows("entangled-jobs", fresh)
    table = [[depth, *rows.get(str(depth), one_round, depth, data).values()] for depth in range(3)]
    header = ["depth", "gates of the ansatz", "shots", "rows", "jobs", "circuits in each job"]
    publish("entangled-jobs", [*header, "CPU seconds to build them"], table)


if __name__ == "__main__":
    main(__doc__, noise, jobs)
