"""Times, each beside its peer in one run. Run these with nothing else running."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from harness import Row, Rows, in_new_process, main, peak_gib, publish, timed
from molecules import hamiltonian, lih_uccsd
from qiskit_clbcs import CLBCSEstimator, Outcomes, baselines, train
from qiskit_clbcs.estimator import _loop
from qiskit_clbcs.paulis._bits import unpack
from states import CHEMICAL_ACCURACY


def warm_up(data: Path | None) -> None:
    """Load torch, and the compiled kernels."""
    pub = (QuantumCircuit(12), hamiltonian("LiH_bk", data), None, 0.005)
    CLBCSEstimator().run([pub]).result()


def training_alone(name: str, data: Path | None) -> Row:
    """Medians over five seeds. The best cost is that of a run fifteen times as long."""
    warm_up(data)
    observable = hamiltonian(name, data)
    runs = [timed(train, observable, seed=seed) for seed in range(5)]
    whole, gib = np.median([seconds for seconds, _ in runs]), peak_gib()
    best = train(observable, seed=0, tolerance=1e-9, time_limit=15 * whole).history[-1, 1]
    near = [
        seconds - np.ptp(scheme.history[scheme.history[:, 1] <= 1.01 * best, 0])
        for seconds, scheme in runs
    ]
    return {"best": best, "near": np.median(near), "whole": whole, "gib": gib}


def grouping_alone(name: str, data: Path | None) -> Row:
    observable = hamiltonian(name, data)
    repeats = 5 if len(observable) < 5000 else 1
    seconds = [timed(observable.group_commuting, qubit_wise=True)[0] for _ in range(repeats)]
    return {"seconds": np.median(seconds), "gib": peak_gib()}


def training(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("training", fresh), []
    for molecule in ("LiH", "NH3", "CO2"):
        ours, peer = (
            rows.get(f"{molecule} {way.__name__}", in_new_process, way, f"{molecule}_jw", data)
            for way in (training_alone, grouping_alone)
        )
        ratios = [peer["seconds"] / ours[time] for time in ("near", "whole")]
        table.append([molecule, *ours.values(), *peer.values(), *ratios])
    header = ["molecule", "best V", "`train` to within 1%, s", "to its end, s", "GiB"]
    header += ["`group_commuting`, s", "GiB", "times faster, to 1%", "to its end"]
    publish("training", header, table)


def energy_times(data: Path | None) -> Row:
    backend, observable = AerSimulator(), hamiltonian("LiH_jw", data)
    circuit = transpile(lih_uccsd(), backend, seed_transpiler=0)
    rng = np.random.default_rng(0)

    def seconds(estimator: object, precision: float, calls: int) -> float:
        def energy(values: np.ndarray) -> None:
            estimator.run([(circuit, observable, values)], precision=precision).result()

        steps = rng.normal(0, 0.01, (calls, circuit.num_parameters))
        return float(np.median([timed(energy, values)[0] for values in steps]))

    peer = BackendEstimatorV2(backend=backend)
    ours = {
        label: CLBCSEstimator(backend=backend, options=options | {"seed": 0})
        for label, options in (("defaults", {}), ("`reference=None`", {"reference": None}))
    }
    for estimator in ours.values():
        seconds(estimator, CHEMICAL_ACCURACY, 1)
    turns = [
        [
            seconds(peer, 1000**-0.5, 1),
            *(seconds(one, CHEMICAL_ACCURACY, 9) for one in ours.values()),
        ]
        for _ in range(3)
    ]
    medians = np.median(turns, axis=0).tolist()
    return {"gates": circuit.size()} | dict(zip(["peer", *ours], medians, strict=True))


def energy(data: Path | None, fresh: bool) -> None:
    row = Rows("energy", fresh).get("LiH", energy_times, data)
    gates, peer = row.pop("gates"), row.pop("peer")
    table = [[label, gates, ours, peer, peer / ours] for label, ours in row.items()]
    publish("energy", ["options", "gates", "ours, s", "BackendEstimatorV2, s", "ratio"], table)


def near_hartree_fock(qubits: int, electrons: int) -> QuantumCircuit:
    """Entangled, but little enough for a matrix-product state."""
    circuit = QuantumCircuit(qubits)
    circuit.x(range(electrons))
    for first in (0, 1):
        for qubit in range(first, qubits - 1, 2):
            circuit.rxx(0.15, qubit, qubit + 1)
    return circuit


def planning_alone(data: Path | None) -> Row:
    warm_up(data)
    observable, spent = hamiltonian("CO2_jw", data), []

    def clocked(method: object) -> object:
        def call(*inputs: object, **named: object) -> object:
            seconds, result = timed(method, *inputs, **named)
            spent.append(seconds)
            return result

        return call

    # This holds all the learning and planning of a run; the rest is sampling and sums.
    _loop.plan_rounds = clocked(_loop.plan_rounds)
    training_seconds, _ = timed(train, observable, seed=0)
    pub = (near_hartree_fock(30, 22), observable, None, 0.01)
    result = CLBCSEstimator(options={"seed": 0}).run([pub]).result()[0]
    found = {name: result.metadata[name] for name in ("shots", "rounds")}
    return found | {"training": training_seconds, "planning": sum(spent), "gib": peak_gib()}


def planning(data: Path | None, fresh: bool) -> None:
    row = Rows("planning", fresh).get("CO2", in_new_process, planning_alone, data)
    header = ["shots", "rounds", "training, s", "planning, s", "GiB", "ratio of times"]
    publish("planning", header, [[*row.values(), row["planning"] / row["training"]]])


def plain_estimate(outcomes: Outcomes, observable: SparsePauliOp) -> float:
    """Per-term means in NumPy, one basis at a time. It does not even find the error."""
    samples, paulis = outcomes._measurements[0].samples, observable.paulis
    support = paulis.x | paulis.z
    sums, counts = np.zeros((2, len(paulis)))
    for number, basis in enumerate(samples.bases.paulis.to_pauli_list()):
        covered = ~(((paulis.x != basis.x) | (paulis.z != basis.z)) & support).any(axis=1)
        bits = unpack(samples.bits[slice(*samples.offsets[number : number + 2])], paulis.num_qubits)
        parities = bits.astype(np.float32) @ support[covered].T.astype(np.float32) % 2
        sums[covered] += len(bits) - 2 * parities.sum(axis=0)
        counts[covered] += len(bits)
    return float(observable.coeffs.real @ (sums / counts))


def postprocessing_times(data: Path | None) -> Row:
    observable, circuit = hamiltonian("CO2_jw", data), QuantumCircuit(30)
    circuit.x(range(22))
    options = {"default_shots": 10**6, "reference": None, "keep_outcomes": True, "seed": 0}
    result = CLBCSEstimator(options=options).run([(circuit, observable)]).result()[0]
    (outcomes,) = result.metadata["outcomes"]
    ours, (value, _) = timed(outcomes.estimate, observable)
    peer, plain = timed(plain_estimate, outcomes, observable)
    assert abs(value - plain) < 1e-8, (value, plain)
    return {"bases": len(outcomes.bases), "ours": ours, "peer": peer, "ratio": ours / peer}


def postprocessing(data: Path | None, fresh: bool) -> None:
    row = Rows("postprocessing", fresh).get("CO2", postprocessing_times, data)
    publish("postprocessing", ["bases", "ours, s", "plain NumPy, s", "ratio"], [row.values()])


def list_times(data: Path | None) -> Row:
    small, observable = hamiltonian("LiH_jw", data), hamiltonian("CO2_jw", data)
    row = {"`train`": timed(train, observable, seed=0)[0]}
    for scheme in (baselines.DerandomizedShadows, baselines.ShadowGrouping):
        scheme(small).sample(10)
        row[f"`{scheme.__name__}`"] = timed(scheme(observable).sample, 3 * len(observable))[0]
    return row


def lists(data: Path | None, fresh: bool) -> None:
    publish("lists", ["", "seconds"], Rows("lists", fresh).get("CO2", list_times, data).items())


if __name__ == "__main__":
    main(__doc__, training, energy, planning, postprocessing, lists)
