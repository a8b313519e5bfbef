"""The torch steps against slow, obvious twins, and the CPU's kernels against the torch steps."""

import numpy as np
import pytest
import torch

from helpers import random_observable
from qiskit_clbcs import train
from qiskit_clbcs.paulis import IDENTITY
from qiskit_clbcs.training import _cpu_steps, _kernels
from qiskit_clbcs.training._cpu_steps import CpuSteps
from qiskit_clbcs.training._steps import TorchSteps

budgets = pytest.mark.parametrize("budget", [1, 20_000, 2**30])


def random_case(qubits, terms=100, bases=20, weight=3):
    """Terms, prices and bases. Whole numbers add exactly, so that all break ties alike."""
    rng = np.random.default_rng(qubits)
    acts = rng.random((terms, qubits)) < weight * rng.random((terms, 1)) * 2 / (qubits + 3)
    letters = np.where(acts, rng.integers(3, size=acts.shape), IDENTITY)
    return (
        torch.tensor(letters, dtype=torch.uint8),
        torch.tensor(rng.integers(1, 50, size=terms), dtype=torch.float32),
        torch.tensor(rng.integers(3, size=(bases, qubits)), dtype=torch.uint8),
    )


def covers(bases, terms):
    return ((terms == bases[:, None]) | (terms == IDENTITY)).all(2).float()


def slow_climb(basis, terms, prices, max_moves):
    def gain(letters):
        return prices[((terms == letters) | (terms == IDENTITY)).all(axis=1)].sum()

    for _ in range(max_moves):
        neighbours = [
            [*basis[:qubit], letter, *basis[qubit + 1 :]]
            for qubit in range(len(basis))
            for letter in range(3)
        ]
        basis = max([basis, *neighbours], key=gain)
    return basis, gain(basis)


def products(steps, bases, prices):
    """Of a matrix that grows, shrinks and grows again."""
    matrix, weights = steps.matrix(), torch.arange(len(bases) - 3.0) % 5
    matrix.append(bases[:0])
    matrix.append(bases[:8])
    matrix.keep(torch.tensor([1, 2, 4, 5, 7]))
    matrix.append(bases[8:])
    return matrix.per_term(weights), matrix.per_basis(prices), matrix.per_basis(prices, 5)


@budgets
@pytest.mark.parametrize("max_moves", [1, 10])
@pytest.mark.parametrize("qubits", [1, 6, 13])
def test_climbing_matches_trying_every_neighbour(qubits, budget, max_moves):
    terms, prices, starts = random_case(qubits)
    bases, gains = TorchSteps(terms, budget).climb(starts, prices, max_moves)
    expected = [
        slow_climb(start, terms.numpy(), prices.numpy(), max_moves) for start in starts.tolist()
    ]
    assert list(zip(bases.tolist(), gains.tolist(), strict=True)) == expected


@budgets
@pytest.mark.parametrize("qubits", [1, 7, 70])
def test_products_match_a_dense_table(qubits, budget):
    terms, prices, bases = random_case(qubits)
    table = covers(bases[[1, 2, 4, 5, 7, *range(8, 20)]], terms)
    expected = torch.arange(17.0) % 5 @ table, table @ prices, table[5:] @ prices
    assert all(map(torch.equal, products(TorchSteps(terms, budget), bases, prices), expected))


@budgets
def test_completion_matches_inserting_term_by_term(budget):
    terms = random_case(9)[0]
    completed = TorchSteps(terms, budget).completed(terms)
    for basis, found in zip(terms.tolist(), completed.tolist(), strict=True):
        for term in terms.tolist():
            if all(3 in pair or pair[0] == pair[1] for pair in zip(term, basis, strict=True)):
                basis[:] = map(min, term, basis)
        assert found == [min(letter, 2) for letter in basis]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("qubits", "terms", "weight"),
    [(1, 5, 3), (6, 64, 3), (13, 1024, 4), (40, 2500, 20), (70, 17_000, 30), (130, 300, 8)],
)
def test_the_kernels_match_the_torch_steps(qubits, terms, weight, threads, monkeypatch):
    monkeypatch.setattr(_cpu_steps, "_threads_for", lambda _: threads)
    monkeypatch.setattr(_cpu_steps, "_BASES_AT_ONCE", 7)
    letters, prices, bases = random_case(qubits, terms, weight=weight)
    found, expected = (
        [
            *steps.climb(bases, prices, 1),
            *steps.climb(bases, prices, 14),
            steps.completed(letters[:20]),
            *products(steps, bases, prices),
        ]
        for steps in (CpuSteps(letters, 2**30), TorchSteps(letters, 2**30))
    )
    for one, other in zip(found, expected, strict=True):
        assert torch.equal(one, other)


@pytest.mark.parametrize("is_molecule", [False, True])
def test_a_whole_training_in_torch_ends_as_low(is_molecule, lih, monkeypatch):
    observable = lih if is_molecule else random_observable(7, 150)
    expected = train(observable, seed=0).cost(observable)
    monkeypatch.setattr(_cpu_steps, "CpuSteps", lambda letters, _: TorchSteps(letters, 2**20))
    assert train(observable, seed=0).cost(observable) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("budget", [1, 20_000])
def test_the_kernels_find_rows_within_the_memory_budget(budget, monkeypatch):
    terms, prices, bases = random_case(7, terms=300, bases=400)
    covered_terms, found = _kernels.covered_terms, []
    monkeypatch.setattr(
        _kernels, "covered_terms", lambda *all_: found.append(covered_terms(*all_)) or found[-1]
    )
    ours, theirs = (products(kind(terms, budget), bases, prices) for kind in (CpuSteps, TorchSteps))
    assert all(map(torch.equal, ours, theirs))
    assert all(len(counts) == 1 or 2 * entries.nbytes < budget for counts, entries in found)
