"""Each resilience level beside IBM's estimator, and error bars under twirling. All is simulated."""

import warnings
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RYGate, real_amplitudes
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from scipy.stats import chi2_contingency

from harness import Row, Rows, main, publish
from molecules import frozen_core_lih
from noisy_device import GATES, device, optimised_ansatz
from qiskit_clbcs import CLBCSEstimator
from qiskit_clbcs.execution import SECONDS_PER_JOB, SECONDS_PER_SHOT
from states import cold_start, scatter
from trajectories import TrajectorySimulator, hasten_local_twirling

NOISES = {"depolarising": (0.01, False), "coherent part": (0.005, True)}
SHOTS_PER_GROUP = {0: 256, 1: 256, 2: 128}  # IBM's, at each noise factor
REPEATS = 30
OUR_REPEATS = {  # by level and entangling depth; local mode twirls our many rows slowly
    0: {0: REPEATS},
    1: {0: REPEATS, 1: REPEATS},
    2: {0: 16, 1: 6},
}
TWIRLED_PRECISION, EXTRAPOLATED_PRECISION = 0.03, 0.08
TRUST = ["shots", "RMSE over precision", "`stds` over RMSE", "coverage"]
IBM, OURS, ENTANGLED = "IBM's", "ours", "ours, depth 1"


def lih_pub() -> tuple[QuantumCircuit, SparsePauliOp]:
    observable = frozen_core_lih()[-1]
    circuit, angles = optimised_ansatz("LiH", observable)
    # The best state is all but a bitstring, which would be too easy for us.
    angles = angles + np.random.default_rng(0).normal(0, 0.15, len(angles))
    return circuit.assign_parameters(angles), observable


def check_against_aer(backend: TrajectorySimulator, circuit: QuantumCircuit) -> None:
    """The two simulators' outcomes must be alike. A false alarm has a chance of one in 10,000."""
    measured, shots = circuit.measure_all(inplace=False), 100_000
    aer = AerSimulator(method="density_matrix", noise_model=backend.options.noise_model)
    results = (SamplerV2(one).run([measured], shots=shots).result() for one in (backend, aer))
    counts = np.array(
        [np.bincount(one[0].data.meas.array.ravel(), minlength=256) for one in results]
    )
    assert chi2_contingency(counts[:, counts.sum(axis=0) > 20]).pvalue > 1e-4


def by_ibm(pub: tuple, backend: AerSimulator, level: int) -> Row:
    """It has no seed, since local mode would give that one seed to all its circuits."""
    options = {"resilience_level": level, "default_shots": SHOTS_PER_GROUP[level]}
    options["twirling"] = {"shots_per_randomization": 16}  # about as few as ours
    TrajectorySimulator.shots = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = EstimatorV2(backend, options).run([pub]).result()[0].data
    shots = TrajectorySimulator.shots
    seconds = SECONDS_PER_JOB + SECONDS_PER_SHOT * shots
    return {"value": float(data.evs), "std": float(data.stds), "shots": shots, "seconds": seconds}


def by_us(pub: tuple, estimator: CLBCSEstimator, level: int, shots: int, seed: int) -> Row:
    estimator.options.update(resilience_level=level, default_shots=shots, seed=seed)
    TrajectorySimulator.shots = 0
    result = cold_start(estimator, pub)
    return {
        "value": float(result.data.evs),
        "std": float(result.data.stds),
        "shots": TrajectorySimulator.shots,
        "seconds": result.metadata["billed_seconds"],
    }


def summary(runs: list[Row], exact: float) -> list:
    errors = 1000 * (np.array([run["value"] for run in runs]) - exact)
    spread = errors.std(ddof=1)
    return [
        len(runs),
        round(np.mean([run["shots"] for run in runs])),
        float(np.mean([run["seconds"] for run in runs])),
        f"{errors.mean():.1f} ± {spread / np.sqrt(len(errors)):.1f}",
        float(spread),
        1000 * float(np.median([run["std"] for run in runs])),
    ]


def comparison(data: Path | None, fresh: bool) -> None:
    rows, table, pub = Rows("resilience", fresh), [], lih_pub()
    exact = Statevector(pub[0]).expectation_value(pub[1]).real
    for noise, settings in NOISES.items():
        backend = device(8, *settings)
        check_against_aer(backend, pub[0])
        for level in SHOTS_PER_GROUP:
            key, seeds = f"{noise} {level}", range(REPEATS)
            runs = {IBM: [rows.get(f"{key} IBM {n}", by_ibm, pub, backend, level) for n in seeds]}
            for depth, repeats in OUR_REPEATS[level].items():
                name, seeds = ENTANGLED if depth else OURS, range(repeats)
                estimator = CLBCSEstimator(
                    sampler=SamplerV2(backend), options={"entangling_depth": depth}
                )
                inputs = pub, estimator, level, runs[IBM][0]["shots"]
                runs[name] = [rows.get(f"{key} {name} {n}", by_us, *inputs, n) for n in seeds]
            table += [[noise, level, name, *summary(own, exact)] for name, own in runs.items()]
    header = ["gate noise", "level", "estimator", "runs", "shots", "billed, s", "bias, mHa"]
    publish("resilience", [*header, "scatter, mHa", "`stds`, mHa"], table)


def under_coherent_error(twirling: dict, repeats: int) -> Row:
    """A turn of 0.25 rad follows the one cz. The reference is the mean over all 16 twirls."""
    turn = Operator(RYGate(0.25)).expand(Operator(np.eye(2)))
    observable = SparsePauliOp(["ZI", "IZ", "XX", "IX"], [1, 0.8, 0.5, 0.3])
    before, after = QuantumCircuit(2), QuantumCircuit(2)
    before.ry(0.9, 0)
    before.ry(1.1, 1)
    before.cz(0, 1)
    after.h(1)
    errors = [Operator(pauli) @ turn @ Operator(pauli) for pauli in pauli_basis(2)]
    states = [Statevector(before).evolve(error).evolve(after) for error in errors]
    exact = np.mean([state.expectation_value(observable).real for state in states])
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(coherent_unitary_error(turn), "cz")
    sampler = SamplerV2(
        AerSimulator(noise_model=noise), {"twirling": {"enable_gates": True} | twirling}
    )
    estimator = CLBCSEstimator(sampler=sampler, options={"seed": 0})
    pub = (transpile(before.compose(after), basis_gates=GATES), observable, None, TWIRLED_PRECISION)
    return scatter([cold_start(estimator, pub) for _ in range(repeats)], exact)


def twirling(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("twirling", fresh), []
    for count, shots in (("auto", "auto"), (1, "auto"), (8, "auto"), ("auto", 100), (32, 100)):
        numbers = {"num_randomizations": count, "shots_per_randomization": shots}
        row = rows.get(f"{count} {shots}", under_coherent_error, numbers, 150)
        table.append([count, shots, *trust(row, TWIRLED_PRECISION)])
    publish("twirling", ["`num_randomizations`", "`shots_per_randomization`", *TRUST], table)


def trust(row: Row, precision: float) -> list:
    ratios = row["rmse"] / precision, row["stds"] / row["rmse"]
    return [round(row["shots"]), *ratios, f"{row['coverage']:.1%}"]


def extrapolated(repeats: int) -> Row:
    """Against the noiseless value, so that the extrapolation's bias counts too."""
    circuit = real_amplitudes(3, reps=1, entanglement="linear").assign_parameters(np.arange(6) / 4)
    circuit = transpile(circuit, basis_gates=GATES)
    observable = SparsePauliOp(["ZZI", "IZZ", "IIZ", "XXI", "XIX"], [0.5, 1, 0.8, 0.4, 0.3])
    options = {"seed": 0, "resilience_level": 2}
    estimator = CLBCSEstimator(
        sampler=SamplerV2(device(3, *NOISES["coherent part"])), options=options
    )
    pub = (circuit, observable, None, EXTRAPOLATED_PRECISION)
    exact = Statevector(circuit).expectation_value(observable).real
    return scatter([cold_start(estimator, pub) for _ in range(repeats)], exact)


def error_bars(data: Path | None, fresh: bool) -> None:
    row = Rows("extrapolated", fresh).get("default", extrapolated, 100)
    publish("extrapolated", TRUST, [trust(row, EXTRAPOLATED_PRECISION)])


if __name__ == "__main__":
    hasten_local_twirling()
    main(__doc__, comparison, twirling, error_bars)
