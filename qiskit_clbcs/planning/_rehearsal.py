"""Tries a plan's weights on shots that were already taken, before a round that cannot be redone."""

import numpy as np

from ..paulis._bits import Floats, offsets_of
from ..statistics._estimate import Readings
from ..statistics._samples import Samples
from ._covariance import Covariance
from ._models import assumed_shot_variances
from ._plan import Plan

_LEAST_SHOTS = 4
_MOST_SHOTS = 5000  # of one basis


def rehearsed_variances(plan: Plan, earlier: Samples, covariance: Covariance) -> Floats:
    """(observables,) the plan's variance as earlier shots in the same bases show it.

    Optimised weights lean on the covariance just where it is wrong, so it is asked only how the
    bases without earlier shots compare with those that have them.
    """
    places = plan._bases.places_in(earlier.bases)
    counts = np.where(places >= 0, earlier.shots[places], 0).clip(max=_MOST_SHOTS)
    counts[counts < _LEAST_SHOTS] = 0
    offsets = offsets_of(counts)
    shots = np.arange(offsets[-1]) + np.repeat(earlier.offsets[places] - offsets[:-1], counts)
    samples = Samples(plan._bases, offsets, earlier.bits[shots])
    readings = Readings(samples, plan._cover, plan._terms.paulis.support)
    ones, per_basis = np.ones(len(plan._terms)), np.sqrt(plan._shots / np.maximum(counts, 1))
    observables = range(len(plan._per_entry))
    seen = [readings.weigh(plan._weights(one, ones, per_basis))[0].scatter for one in observables]
    per_shot = assumed_shot_variances(covariance, plan)
    whole, common = per_shot @ plan._shots, per_shot @ (plan._shots * (counts > 0))
    return np.where(common > 0.5 * whole, seen * whole / np.maximum(common, 1e-300), 0)
