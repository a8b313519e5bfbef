"""A weighted sum over shots, and its empirical variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..paulis._bits import Floats, Ints, Words
from ..paulis._covering import Cover
from . import _kernels
from ._samples import Samples

# A flip that is rare may not show in a sample. The variance is raised as if the flip that would
# matter most had happened this many more times, much as in the Agresti-Coull interval.
UNSEEN_FLIPS = 2.0
NO_ENTRY_WEIGHTS = np.zeros(0)


@dataclass(frozen=True)
class Estimate:
    """A value, its variance as the shots show it, and the square of the worst single flip."""

    value: float = 0.0
    scatter: float = 0.0
    flip: float = 0.0

    @property
    def variance(self) -> float:
        return self.scatter + UNSEEN_FLIPS * self.flip

    def __add__(self, other: Estimate) -> Estimate:
        """Of two independent estimates."""
        flip = max(self.flip, other.flip)
        return Estimate(self.value + other.value, self.scatter + other.scatter, flip)

    def __mul__(self, factor: float) -> Estimate:
        return Estimate(factor * self.value, factor**2 * self.scatter, factor**2 * self.flip)


@dataclass(frozen=True, eq=False)
class Weights:
    """What one shot's eigenvalue of a term adds to the value: the product of the three."""

    per_term: Floats
    per_entry: Floats  # in the order of the cover's entries; empty for all ones
    per_basis: Floats


@dataclass(frozen=True, eq=False)
class Readings:
    """Samples, together with the terms that each of their bases covers."""

    samples: Samples
    cover: Cover
    support: Words  # (terms, words)

    @cached_property
    def counts(self) -> Floats:
        """(terms,) the shots that cover each term."""
        return self.cover.per_term(self.samples.shots)

    @cached_property
    def sums(self) -> Floats:
        """(terms,) each term's eigenvalue, summed over those shots."""
        return _kernels.term_sums(*self._arrays)

    @property
    def means(self) -> Floats:
        return self.sums / np.maximum(self.counts, 1)

    def half(self, which: int) -> Readings:
        return Readings(self.samples.every(2, which), self.cover, self.support)

    def weigh(self, weights: Weights) -> tuple[Estimate, Floats]:
        """The estimate, and each basis's part of its variance.

        The terms of a shot are summed before anything is squared, so covariances are included.
        """
        inputs = (*self._arrays, weights.per_term, weights.per_entry)
        shots = self.samples.shots
        means, squares = _kernels.basis_moments(*inputs)
        variances = squares * shots / np.maximum(shots - 1, 1)
        if (shots == 1).any():
            variances += _kernels.lone_residuals(*inputs, self.sums, self.counts) ** 2
        variances *= weights.per_basis**2
        effects, seen = _kernels.flip_effects(
            *inputs, weights.per_basis, self.samples.bases.letters()
        )
        value = float((means * shots) @ weights.per_basis)
        flip = float((effects / np.maximum(seen, 1)).max())
        return Estimate(value, float(variances.sum()), flip), variances

    @property
    def _arrays(self) -> tuple[Words, Ints, Ints, Ints, Words]:
        samples, cover = self.samples, self.cover
        return samples.bits, samples.offsets, cover.offsets, cover.terms, self.support
