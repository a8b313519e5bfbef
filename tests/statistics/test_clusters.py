"""The design effect of twirls, against sums over each cluster and against the scatter."""

import numpy as np
import pytest
from scipy import stats

from qiskit_clbcs.paulis import Bases, offsets_of
from qiskit_clbcs.statistics import Samples
from qiskit_clbcs.statistics._clusters import design_effect


def effect_and_variance(bases, weights):
    """`bases` holds the values of each cluster of each basis. The variance ignores clusters."""
    values = [np.concatenate(clusters) for clusters in bases]
    shots = np.array([len(own) for own in values])
    sizes = np.array([len(one) for clusters in bases for one in clusters])
    letters = Bases.concatenate([Bases.computational(1)] * len(bases))
    bits = np.zeros((shots.sum(), 1), np.uint64)
    samples = Samples.by_basis(letters, shots, bits, offsets_of(sizes))
    residuals = np.concatenate([own - own.mean() for own in values])
    independent = weights**2 * [own.var(ddof=1) for own in values] / shots
    return design_effect(samples, residuals, weights / shots, independent), independent.sum()


def draw(rng, clusters, shots, spread=0.5):
    return list(rng.normal(0, spread, (clusters, 1)) + rng.normal(size=(clusters, shots)))


@pytest.mark.parametrize("clusters", [2, 8, 200])
def test_one_basis_gives_students_interval_of_the_cluster_means(clusters):
    values = draw(np.random.default_rng(1), clusters, 30)
    effect, variance = effect_and_variance([values], np.array([0.7]))
    half_width = stats.t.ppf(0.975, clusters - 1) * stats.sem(np.mean(values, axis=1))
    assert stats.norm.ppf(0.975) * (effect * variance) ** 0.5 == pytest.approx(0.7 * half_width)


def test_a_basis_of_one_cluster_takes_the_effect_of_the_others():
    rng = np.random.default_rng(0)
    several, lone = draw(rng, 10, 30), draw(rng, 1, 30)
    alone, _ = effect_and_variance([several], np.ones(1))
    assert effect_and_variance([several, lone], np.ones(2))[0] == pytest.approx(alone)
    assert effect_and_variance([lone], np.ones(1))[0] == 1


def test_twirls_never_shrink_an_error_bar():
    assert effect_and_variance([[np.array([1.0, -1.0])] * 5], np.ones(1))[0] == 1


def test_unequal_bases_are_covered_19_times_in_20():
    """False alarms: 1e-4."""
    rng, weights, covered = np.random.default_rng(0), np.array([1.0, 0.5, 0.2]), []
    for _ in range(1000):
        bases = [draw(rng, 8, 40), draw(rng, 4, 40), draw(rng, 1, 40)]
        effect, variance = effect_and_variance(bases, weights)
        covered.append((weights @ [np.mean(one) for one in bases]) ** 2 < 3.84 * effect * variance)
    assert 0.92 < np.mean(covered) < 0.98
