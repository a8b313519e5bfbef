"""A whole VQE run on LiH: SPSA and its shots are tuned for each estimator."""

import itertools
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals
from qiskit_nature.second_q.circuit.library import UCC, HartreeFock

from harness import Row, Rows, main, publish, save_figure
from molecules import frozen_core_lih
from qiskit_clbcs import CLBCSEstimator
from states import CHEMICAL_ACCURACY, qiskit_cost, qiskit_groups
from vqe_tuning import exact_energies, learning_rate, tune

TUNED_STEPS, STEPS, SEEDS = 40, 56, 5
OURS, PEER = "CLBCSEstimator", "BackendEstimatorV2"
# The largest excitations of the outer pair; spin-down orbitals are numbered from 5.
EXCITATIONS = [
    ((0,), (1,)),
    ((5,), (6,)),
    ((0, 5), (4, 9)),
    ((0, 5), (1, 9)),
    ((0, 5), (4, 6)),
    ((0, 5), (1, 6)),
]


@cache
def problem() -> tuple[UCC, QuantumCircuit, SparsePauliOp, float]:
    """The ansatz, its circuit, the Hamiltonian on eight qubits, and its lowest energy."""
    lih, mapper, observable = frozen_core_lih()
    size = lih.num_spatial_orbitals, lih.num_particles
    ansatz = UCC(*size, lambda **_: EXCITATIONS, mapper, initial_state=HartreeFock(*size, mapper))
    circuit = transpile(ansatz, basis_gates=["u", "cx"], seed_transpiler=0)
    return ansatz, circuit, observable, np.linalg.eigvalsh(observable.to_matrix())[0]


@cache
def groups() -> int:
    return len(qiskit_groups(problem()[2]))


@cache
def cost(name: str, perturbation: float) -> float:
    """Variance times shots, at points that SPSA would try."""
    _, circuit, observable, _ = problem()
    points = perturbation * np.random.default_rng(0).choice([-1, 1], (5, circuit.num_parameters))
    if name == PEER:
        states = (Statevector(circuit.assign_parameters(point)) for point in points)
        return float(np.mean([qiskit_cost(observable, state) for state in states]))
    estimator = CLBCSEstimator(options={"default_shots": 5000, "seed": 0})
    results = (estimator.run([(circuit, observable, point)]).result()[0] for point in points)
    return float(np.mean([5000 * one.data.stds**2 for one in results]))


def tuned(name: str) -> Row:
    ansatz, circuit, observable, lowest = problem()
    energies, point = exact_energies(ansatz, observable), np.arange(ansatz.num_parameters) / 10
    expected = Statevector(circuit.assign_parameters(point)).expectation_value(observable)
    assert np.isclose(energies(point[None])[0], expected)
    return tune(
        energies,
        lambda shots, size: cost(name, size) / (shots * groups()),
        (TUNED_STEPS, ansatz.num_parameters),
        lowest + CHEMICAL_ACCURACY,
    )


def optimise(name: str, settings: Row, seed: int) -> Row:
    (ansatz, circuit, observable, lowest), points = problem(), []
    shots = settings["shots_per_group"] * groups()
    if name == OURS:
        estimator = CLBCSEstimator(options={"default_shots": shots, "seed": seed})
    else:
        # A fixed simulator seed would give every call the same noise.
        options = {"default_precision": (settings["shots_per_group"] - 0.5) ** -0.5}
        estimator = BackendEstimatorV2(backend=AerSimulator(), options=options)
    algorithm_globals.random_seed = seed
    optimiser = SPSA(
        STEPS,
        learning_rate=partial(iter, [learning_rate(settings, step) for step in range(STEPS)]),
        perturbation=partial(itertools.repeat, settings["perturbation"]),
    )
    optimiser.termination_checker = lambda _, point, *rest: points.append(point)
    solver = VQE(estimator, circuit, optimiser, initial_point=np.zeros(circuit.num_parameters))
    solver.compute_minimum_eigenvalue(observable)
    errors = exact_energies(ansatz, observable)(np.array(points)) - lowest
    return {"shots_per_step": 2 * shots, "errors": (1000 * errors).tolist()}


def vqe(data: Path | None, fresh: bool) -> None:
    rows, table, figure = Rows("vqe", fresh), [], Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in (OURS, PEER):
        settings = rows.get(name, tuned, name)
        runs = [rows.get(f"{name} {seed}", optimise, name, settings, seed) for seed in range(SEEDS)]
        errors = np.array([run["errors"] for run in runs])
        shots, median = runs[0]["shots_per_step"] * np.arange(1, STEPS + 1), np.median(errors, 0)
        axes.loglog(shots, median, label=name)
        axes.fill_between(shots, errors.min(axis=0), errors.max(axis=0), alpha=0.2)
        within = shots[np.maximum.accumulate(median[::-1])[::-1] < 1000 * CHEMICAL_ACCURACY]
        table.append(
            [
                name,
                int(shots[0]) // 2,
                *(f"{value:g}" for value in list(settings.values())[1:]),
                int(within[0]) if len(within) else f"over {shots[-1]:,}",
                f"{median[-1]:.2f} ({errors[:, -1].min():.2f} to {errors[:, -1].max():.2f})",
            ]
        )
    axes.axhline(1000 * CHEMICAL_ACCURACY, color="0.4", linestyle=":")
    axes.set(xlabel="shots so far", ylabel="true energy above the ground state, mHa")
    axes.legend()
    save_figure(figure, "vqe")
    header = ["estimator", "shots an energy", "perturbation", "first rate", "halved at step"]
    publish("vqe", [*header, "shots to stay within 1.6 mHa", "last error, mHa"], table)


if __name__ == "__main__":
    main(__doc__, vqe)
