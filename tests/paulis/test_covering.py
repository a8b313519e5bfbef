"""Which basis covers which term, against a comparison of their labels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import assert_close, covers, estimate, exact, random_observable, random_state_circuit
from qiskit_clbcs.paulis import Bases, Cover, _covering
from qiskit_clbcs.planning import _least_squares
from random_inputs import labels, packed, quick, random_cover, seeds


@quick
@given(seeds, st.sampled_from([1, 3, 63, 64, 65, 130]), st.integers(1, 200))
def test_covering_matches_brute_force(seed, qubits, count):
    rng = np.random.default_rng(seed)
    terms, bases = sorted(labels(rng, count, qubits, "IXYZ")), labels(rng, 6, qubits, "XYZ")
    cover = Cover.of(packed(terms), Bases.product(packed(bases)))
    for basis, found in zip(bases, np.split(cover.terms, cover.offsets[1:-1]), strict=True):
        assert found.tolist() == [place for place, term in enumerate(terms) if covers(basis, term)]


def test_a_cover_built_in_chunks_matches_brute_force():
    cover, table = random_cover(np.random.default_rng(0), 4, 5, 4500)
    assert np.array_equal(cover.sizes, table.sum(axis=1))
    assert np.array_equal(cover.terms, table.nonzero()[1])


@quick
@given(seeds)
def test_sums_over_a_cover_match_products_with_its_table(seed):
    rng = np.random.default_rng(seed)
    cover, table = random_cover(rng, 4, 20, 9)
    per_basis, per_term = rng.normal(size=9) * (rng.random(9) < 0.7), rng.normal(size=20)
    factors = rng.normal(size=table.shape) * table
    assert cover.per_term(per_basis) == pytest.approx(per_basis @ table)
    assert cover.per_mask(per_basis) == pytest.approx(per_basis @ table)
    assert cover.per_basis(per_term) == pytest.approx(table @ per_term)
    assert cover.per_basis(per_term, factors[table]) == pytest.approx(factors @ per_term)


@quick
@given(seeds, st.integers(0, 12))
def test_selecting_bases_selects_rows_of_the_table(seed, count):
    rng = np.random.default_rng(seed)
    cover, table = random_cover(rng, 4, 20, 9)
    chosen = rng.integers(9, size=count)
    selected = cover.select(chosen)
    assert np.array_equal(selected.sizes, table[chosen].sum(axis=1))
    assert np.array_equal(selected.terms, table[chosen].nonzero()[1])


@pytest.mark.parametrize(
    "options",
    [{"precision": 0.05}, {"default_shots": 300}, {"precision": 0.05, "resilience_level": 2}],
)
@pytest.mark.parametrize("correlated", [False, True])
def test_covers_that_share_their_entries_give_the_same_estimate(correlated, options, monkeypatch):
    if not correlated:
        monkeypatch.setattr(_least_squares, "_MOST_CORRELATED_ENTRIES", 0)
    pub = random_state_circuit(5), random_observable(5, 80)
    expected = estimate(*pub, **options)
    monkeypatch.setattr(_covering, "_LEAST_SHARED_ENTRIES", 0)
    found = estimate(*pub, **options, keep_outcomes=True)
    assert isinstance(found.metadata["plans"][0][-1]._design.cover, _covering._SharedCover)
    assert found.metadata["shots"] == expected.metadata["shots"]
    for name in ("evs", "stds"):
        assert found.data[name] == pytest.approx(expected.data[name])


def test_a_run_on_a_large_cover_copies_none_of_its_entries(monkeypatch):
    monkeypatch.setattr(_least_squares, "_MOST_CORRELATED_ENTRIES", 0)
    monkeypatch.setattr(_covering, "_LEAST_SHARED_ENTRIES", 0)
    monkeypatch.setattr(_covering, "_gather", lambda *_: pytest.fail("Entries were copied."))
    pub = random_state_circuit(5), random_observable(5, 80)
    assert_close(estimate(*pub, precision=0.02), exact(*pub))
