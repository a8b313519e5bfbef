"""Tunes SPSA for one estimator, on a model: exact energies with that estimator's shot noise."""

import itertools
from collections.abc import Callable

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_nature.second_q.circuit.library import UCC

from harness import Row

SHOTS_PER_GROUP = tuple(round(2 ** (power / 2)) for power in range(8, 27))
PERTURBATIONS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
LEARNING_RATES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
HALVING_STEPS = (3, 10, 30, 100)  # The rate has halved after so many steps.
RUNS = 40  # of the model, for each setting


def exact_energies(ansatz: UCC, observable: SparsePauliOp) -> Callable[[np.ndarray], np.ndarray]:
    """For (points, parameters) angles, in the few basis states that the ansatz can reach."""
    start, generators = Statevector(ansatz.initial_state).data, ansatz.operators
    matrices, reached = [one.to_matrix() for one in generators], abs(start) > 0.5
    for matrix in matrices * len(matrices):  # One excitation can also undo part of another.
        reached |= abs(matrix[:, reached]).sum(axis=1) > 1e-9
    within = np.ix_(reached, reached)
    spectra, hamiltonian = [np.linalg.eigh(one[within]) for one in matrices], observable.to_matrix()

    def energies(points: np.ndarray) -> np.ndarray:
        states = start[reached][None]
        for angles, (values, vectors) in zip(points.T, spectra, strict=True):
            states = (states @ vectors.conj() * np.exp(-1j * np.outer(angles, values))) @ vectors.T
        return (states.conj() @ hamiltonian[within] * states).sum(axis=1).real

    return energies


def learning_rate(settings: Row, step: int) -> float:
    return settings["learning_rate"] / (1 + step / settings["halving_steps"])


def tune(
    energies: Callable[[np.ndarray], np.ndarray],
    variance: Callable[[int, float], float],
    shape: tuple[int, int],
    goal: float,
) -> Row:
    """The fewest shots with which some setting ends under `goal` in the mean, and that setting.

    `variance` is that of one energy, by shots a group and perturbation. `shape` is the number of
    steps and of parameters.
    """
    grid = np.array([*itertools.product(PERTURBATIONS, LEARNING_RATES, HALVING_STEPS)])
    names, rng = ("perturbation", "learning_rate", "halving_steps"), np.random.default_rng(0)
    runs = dict(zip(names, grid.repeat(RUNS, axis=0).T[:, :, None], strict=True))
    sizes = runs["perturbation"]
    for shots in SHOTS_PER_GROUP:
        variances = {size: variance(shots, size) for size in PERTURBATIONS}
        noise = np.sqrt(2 * np.vectorize(variances.get)(sizes))
        points = np.zeros((len(sizes), shape[1]))
        for step in range(shape[0]):
            signs = rng.choice([-1, 1], points.shape)
            rise = energies(points + sizes * signs) - energies(points - sizes * signs)
            slopes = (rise[:, None] + rng.normal(0, noise)) / (2 * sizes)
            points -= learning_rate(runs, step) * slopes * signs
        if (ends := energies(points).reshape(-1, RUNS).mean(axis=1)).min() < goal:
            break
    return {"shots_per_group": shots} | dict(zip(names, grid[ends.argmin()], strict=True))
