"""Shots on real states: what a cold start costs, and whether it ever loses to the paper's plan."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from harness import Row, Rows, main, publish
from molecules import hamiltonian
from qiskit_clbcs import CLBCSEstimator
from states import (
    CHEMICAL_ACCURACY,
    cold_start,
    executed_variance,
    ground,
    preparing,
    qiskit_cost,
    with_ground_state,
)

# Variance times shots to compare with: a plan from a 300-shot pilot and a product state, and a
# plan that is given the true covariances.
MARKS = {
    "pub_H2631g_jw": (1.25, 1.08),
    "pub_LiH_jw": (0.542, 0.414),
    "pub_BeH2_jw": (2.56, 2.34),
    "pub_H2O_jw": (8.37, 7.04),
    "pub_NH3_jw": (17.0, 16.1),
    "LiH_jw": (0.456, 0.348),
    "H6_jw": (16.7, 16.1),
    "H2O_jw": (10.4, 8.00),
}
UNMARKED = ("pub_LiH_bk", "pub_LiH_parity", "pub_H2O_bk", "pub_H2O_parity", "LiH-stretched_jw")


def cost(
    observable: SparsePauliOp, state: Statevector, precision: float, seeds: int, **options: object
) -> float:
    """Exact variance times all shots spent, as the mean over cold starts."""
    estimator = CLBCSEstimator(options={"seed": 0, "keep_outcomes": True, **options})
    pub = (preparing(state), observable, None, precision)
    results = (cold_start(estimator, pub) for _ in range(seeds))
    return float(
        np.mean([executed_variance(one, state) * one.metadata["shots"] for one in results])
    )


def cold_row(name: str, data: Path | None) -> Row:
    observable, state = ground(name, data)
    return {
        "qiskit": qiskit_cost(observable, state),
        "paper": cost(observable, state, CHEMICAL_ACCURACY, 1, reference=None),
        "ours": cost(observable, state, CHEMICAL_ACCURACY, 3),
    }


def cold(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("cold", fresh), []
    for name in (*MARKS, *UNMARKED):
        row = rows.get(name, cold_row, name, data)
        marks = [f"{row['ours'] / mark - 1:+.1%}" for mark in MARKS.get(name, ())] or ["", ""]
        table.append([name, *row.values(), row["qiskit"] / row["ours"], *marks])
    header = ["Hamiltonian", "BackendEstimatorV2", "`reference=None`", "default", "saving"]
    publish("cold", [*header, "against the pilot mark", "against the covariance mark"], table)


def spin_chain(**couplings: float) -> tuple[SparsePauliOp, Statevector]:
    """On ten qubits, with its ground state."""
    terms = [
        (letters, range(first, first + len(letters)), strength)
        for letters, strength in couplings.items()
        for first in range(11 - len(letters))
    ]
    return with_ground_state(SparsePauliOp.from_sparse_list(terms, 10))


def unfriendly_cases(data: Path | None) -> dict[str, tuple[SparsePauliOp, Statevector]]:
    lih, ansatz, ghz = hamiltonian("LiH_jw", data), efficient_su2(12, reps=2), QuantumCircuit(12)
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, ansatz.num_parameters)
    ghz.h(0)
    ghz.cx(range(11), range(1, 12))
    heisenberg, ising = spin_chain(XX=1, YY=1, ZZ=1), spin_chain(ZZ=-1, X=-1)
    return {
        "LiH, random `efficient_su2`": (lih, Statevector(ansatz.assign_parameters(angles))),
        "LiH, random circuit": (lih, Statevector(random_circuit(12, 10, seed=0))),
        "LiH, GHZ state": (lih, Statevector(ghz)),
        "Heisenberg chain, ground state": heisenberg,
        "Heisenberg chain, random circuit": (
            heisenberg[0],
            Statevector(random_circuit(10, 10, seed=0)),
        ),
        "critical Ising chain, ground state": ising,
        "Ising chain, GHZ state": (ising[0], Statevector(np.eye(1024)[[0, -1]].sum(0) / 2**0.5)),
    }


def ratios(observable: SparsePauliOp, state: Statevector) -> Row:
    """At the precisions that the paper's plan reaches with about so many shots."""
    scale = cost(observable, state, 0.05, 1, reference=None)
    return {
        f"{shots:,} shots": cost(observable, state, precision, seeds)
        / cost(observable, state, precision, seeds, reference=None)
        for shots, seeds in ((3000, 10), (30_000, 5), (1_000_000, 2))
        for precision in [(scale / shots) ** 0.5]
    }


def unfriendly(data: Path | None, fresh: bool) -> None:
    rows = Rows("unfriendly", fresh)
    found = {name: rows.get(name, ratios, *case) for name, case in unfriendly_cases(data).items()}
    table = [[name, *row.values()] for name, row in found.items()]
    publish("unfriendly", ["case", *next(iter(found.values()))], table)


if __name__ == "__main__":
    main(__doc__, cold, unfriendly)
