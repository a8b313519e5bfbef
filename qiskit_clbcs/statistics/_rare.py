"""Allows for outcomes that are too rare to have come up, and large enough to matter.

A sample variance cannot see them. So the variance is raised as if the largest jump, the most that
one shot can move the value, had happened a few more times, much as in the Agresti-Coull interval.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..paulis import Cover, Floats, Ints, kernel

Numbers = Any  # a float, or an array with one for each of many states

# Jumps are found exactly, by listing all outcomes, until this many are listed: about 5 ms.
_MOST_LISTED_OUTCOMES = 2**19


@dataclass(frozen=True)
class RareOutcomeRule:
    """How much variance to add for a jump that the shots have not shown.

    Attributes:
        unseen: The number of such jumps that are assumed.
        resolved: The allowance fades to nothing as the sample variance grows to this many
            squared jumps. By then, even a variance made of such jumps alone has been measured.
    """

    unseen: float
    resolved: float

    def added_variance(
        self, sample_variance: Numbers, likely: Numbers, possible: Numbers
    ) -> Numbers:
        """`likely` and `possible` are squared jumps, and only the second fades."""
        return self.unseen * np.maximum(likely, possible - sample_variance / self.resolved)

    def largest_square(self, sample_variance: Floats, added_variance: Floats) -> Floats:
        """The squared jump for which the rule adds this much."""
        return added_variance / self.unseen + sample_variance / self.resolved


# With Poisson counts of any mean, this keeps 95% intervals above 92%.
AT_A_PRECISION = RareOutcomeRule(unseen=2.0, resolved=12.0)
# A fixed budget cannot buy the shots that make the largest jump small, and the rule above would
# double a molecule's error bar at 1000 shots. This one steps in only if the shots hardly vary.
AT_FIXED_SHOTS = RareOutcomeRule(unseen=2.0, resolved=0.01)


def largest_jumps(
    cover: Cover,
    per_mask: Floats,
    per_entry: Floats,
    means: Floats,
    negligible: Floats | float,
) -> Floats:
    """(bases,) the furthest that one shot's weighted sum can lie from its basis's mean.

    The summed size of the weights bounds it. On few qubits, the bounds that exceed `negligible`
    are replaced by exact values, largest first.
    """
    masks, signed = cover.masks.bits, per_mask * cover.masks.signs
    spans, entry_masks = cover.rows(per_entry)
    jumps = _summed_sizes(spans, entry_masks, per_mask, per_entry) + np.abs(means)
    outcomes = 1 << int(masks[:, 0].max()).bit_length()
    if outcomes > _MOST_LISTED_OUTCOMES or masks[:, 1:].any():
        return jumps
    excess = jumps / np.maximum(negligible, 1e-150)
    largest = np.argsort(-excess)[: min(_MOST_LISTED_OUTCOMES // outcomes, (excess > 1).sum())]
    for basis in largest.tolist():
        entries = slice(*spans[basis])
        own = entry_masks[entries]
        weights = signed[own] * (per_entry[entries] if len(per_entry) else 1.0)
        values = values_at_all_outcomes(masks[own, 0].astype(np.int64), weights, outcomes)
        jumps[basis] = max(values.max() - means[basis], means[basis] - values.min())
    return jumps


@kernel
def _summed_sizes(spans: Ints, entry_masks: Ints, per_mask: Floats, per_entry: Floats) -> Floats:
    sizes = np.zeros(len(spans))
    for basis in range(len(sizes)):
        for entry in range(spans[basis, 0], spans[basis, 1]):
            factor = per_entry[entry] if len(per_entry) else 1.0
            sizes[basis] += abs(per_mask[entry_masks[entry]] * factor)
    return sizes


@kernel
def values_at_all_outcomes(masks: Ints, weights: Floats, size: int) -> Floats:
    """The weighted sum of these parities at every outcome, by a Walsh-Hadamard transform."""
    values = np.zeros(size)
    for entry, mask in enumerate(masks):
        values[mask] += weights[entry]
    stride = 1
    while stride < size:
        for start in range(0, size, 2 * stride):
            for low in range(np.uint64(start), np.uint64(start + stride)):
                high = low + np.uint64(stride)
                values[low], values[high] = values[low] + values[high], values[low] - values[high]
        stride *= 2
    return values
