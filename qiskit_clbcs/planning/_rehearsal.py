"""Tries a design's weights on earlier shots, before a round that cannot be redone."""

import numpy as np

from ..paulis import Floats, offsets_of
from ..statistics import Design, Readings, Samples
from ._covariance import Covariance
from ._least_squares import assumed_shot_variances

# Of one basis: fewer give no usable variance, and more add only time.
_LEAST_SHOTS = 4
_MOST_SHOTS = 5000


def rehearsed_variances(design: Design, earlier: Samples, covariance: Covariance) -> Floats:
    """(observables,) the design's variance as earlier shots in the same bases show it.

    Optimised weights lean on the covariance just where it is wrong, so it is asked only how the
    bases without earlier shots compare with those that have them.
    """
    places = design.bases.places_in(earlier.bases)
    counts = np.where(places >= 0, earlier.shots[places], 0).clip(max=_MOST_SHOTS)
    counts[counts < _LEAST_SHOTS] = 0
    offsets = offsets_of(counts)
    shots = np.arange(offsets[-1]) + np.repeat(earlier.offsets[places] - offsets[:-1], counts)
    readings = Readings(Samples.by_basis(design.bases, counts, earlier.bits[shots]), design.cover)
    per_basis = np.sqrt(design.shots / np.maximum(counts, 1))
    seen = [
        readings.weighted_sum(design.weights(observable, per_basis))[0].sample_variance
        for observable in design.observables
    ]
    per_shot = assumed_shot_variances(covariance, design)
    whole, common = per_shot @ design.shots, per_shot @ (design.shots * (counts > 0))
    return np.where(
        common > 0.5 * whole, seen * (whole / np.maximum(common, 0.5 * whole + 1e-300)), 0
    )
