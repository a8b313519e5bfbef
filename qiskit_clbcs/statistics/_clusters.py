"""Shots of one twirl share its coherent error, so their variance shows only between twirls."""

from __future__ import annotations

import numpy as np

from ..paulis import Floats
from ._samples import Samples

_COVERAGE = 0.95  # The intervals that stay true when the clusters are few.


def design_effect(
    samples: Samples, residuals: Floats, per_basis: Floats, independent: Floats
) -> float:
    """How many times larger a sum's variance is than independent shots would make it.

    It is pooled over the bases that have several clusters, and stands for the others too.

    Args:
        samples: With their clusters.
        residuals: (shots,) each shot's value less the mean of its basis.
        per_basis: (bases,) the weight of a shot's value in the sum.
        independent: (bases,) each basis's part of the variance, were its shots independent.
    """
    starts, counts = samples.cluster_offsets, samples.clusters
    several = counts > 1
    assert starts is not None
    if not independent[several].any():
        return 1.0
    owners = np.repeat(np.arange(len(counts)), counts)
    squares = np.bincount(owners, np.add.reduceat(residuals, starts[:-1]) ** 2, len(counts))
    # A cluster is part of the mean that it is compared with, which hides this much of its scatter.
    hidden = np.bincount(owners, (np.diff(starts) / samples.shots[owners]) ** 2, len(counts))
    between = (per_basis**2 * squares)[several] / (1 - hidden[several])
    parts = between + independent[several]
    parts /= parts.sum()
    degrees_of_freedom = 1 / np.sum(parts**2 / (counts[several] - 1))  # by Satterthwaite's rule
    return max(1.0, _widening(degrees_of_freedom) ** 2 * between.sum() / independent[several].sum())


def _widening(degrees_of_freedom: float) -> float:
    """Student's quantile over the normal one."""
    from scipy.special import ndtri, stdtrit  # Slow to import, and only twirled runs need it.

    level = (1 + _COVERAGE) / 2
    return float(stdtrit(degrees_of_freedom, level) / ndtri(level))
