"""From bits to the eigenvalues of terms, and to weighted sums of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..paulis import Cover, Floats, Ints, Words
from . import _kernels
from ._clusters import design_effect
from ._estimate import Estimate
from ._rare import AT_A_PRECISION, largest_jumps
from ._samples import Samples

NO_ENTRY_WEIGHTS = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Weights:
    """What one shot's eigenvalue of a term adds to the value: the product of the three."""

    per_mask: Floats  # in the order of the cover's masks
    per_entry: Floats  # in the order of the cover's entries; empty for all ones
    per_basis: Floats


class Correction(Protocol):
    """What a mitigation technique has measured of the noise in the readings."""

    @property
    def factors(self) -> Floats:
        """(masks,) by how much the noise shrinks the mean that each mask reads."""

    @property
    def shots(self) -> int:
        """The shots that the factors were measured with."""

    def uncertainty(self, contributions: Floats) -> Estimate:
        """What the factors' own error adds to a sum with these (masks,) corrected parts."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Samples, together with the terms that each of their bases covers.

    Sums and means are as they were read. Whoever weighs them divides by the correction's factors.
    """

    samples: Samples
    cover: Cover
    correction: Correction | None = None
    amplified: tuple[Samples, ...] = ()  # see `Measurement`

    @cached_property
    def mask_counts(self) -> Floats:
        """(masks,) the shots that are read through each mask."""
        return self.cover.per_mask(self.samples.shots)

    @cached_property
    def mask_sums(self) -> Floats:
        """(masks,) the eigenvalue of each mask's term, summed over those shots."""
        return self.cover.masks.signs * _kernels.parity_sums(*self._arrays(NO_ENTRY_WEIGHTS))

    @property
    def mask_means(self) -> Floats:
        return self.mask_sums / np.maximum(self.mask_counts, 1)

    @cached_property
    def counts(self) -> Floats:
        """(terms,) the shots that cover each term."""
        return self.cover.masks.per_term(self.mask_counts)

    @cached_property
    def sums(self) -> Floats:
        """(terms,) each term's eigenvalue, summed over those shots."""
        return self.cover.masks.per_term(self.mask_sums)

    @property
    def means(self) -> Floats:
        return self.sums / np.maximum(self.counts, 1)

    @property
    def mask_factors(self) -> Floats:
        """(masks,) the correction's factors, or ones."""
        return self.correction.factors if self.correction else np.ones(len(self.cover.masks))

    def term_factors(self, default: Floats) -> Floats:
        """(terms,) the correction's factors, averaged over the masks that read each term."""
        masks, weights = self.cover.masks, np.maximum(self.mask_counts, 1)
        total, summed = masks.per_term(weights), masks.per_term(weights * self.mask_factors)
        return np.where(total > 0, summed / np.maximum(total, 1), default)

    def fold(self, number: int) -> Readings:
        """One of two independent halves, 0 or 1."""
        return replace(self, samples=self.samples.fold(number))

    def at_each_factor(self) -> list[Readings]:
        """Those of each noise factor, which share the correction."""
        return [Readings(samples, self.cover, self.correction) for samples in self.amplified]

    def weighted_sum(self, weights: Weights) -> tuple[Estimate, Floats]:
        """The estimate, and (bases,) each basis's part of its sample variance.

        The terms of a shot are summed before anything is squared, so covariances are included.
        """
        masks, shots = self.cover.masks, self.samples.shots
        signed = weights.per_mask * masks.signs
        inputs = (*self._arrays(weights.per_entry), signed, weights.per_entry)
        means, squares, furthest = _kernels.basis_moments(*inputs)
        variances = squares * shots / np.maximum(shots - 1, 1)
        if (shots == 1).any():
            pooled = masks.signs * self.sums[masks.terms], self.counts[masks.terms]
            variances += _kernels.lone_residuals(*inputs, *pooled) ** 2
        variances *= weights.per_basis**2
        independent = float(variances.sum())
        if self.samples.cluster_offsets is not None:
            residuals = _kernels.shot_values(*inputs) - means.repeat(shots)
            variances *= design_effect(self.samples, residuals, weights.per_basis, variances)
        sample_variance = float(variances.sum())

        scales = weights.per_basis * (shots > 0)
        negligible = np.sqrt(sample_variance / AT_A_PRECISION.resolved) / np.maximum(scales, 1e-150)
        jumps = largest_jumps(self.cover, weights.per_mask, weights.per_entry, means, negligible)
        estimate = Estimate(
            value=float((means * shots) @ weights.per_basis),
            sample_variance=sample_variance,
            flip_square=self._flip_square(signed, weights),
            seen_square=float((furthest * scales).max()) ** 2,
            jump_square=float((jumps * scales).max()) ** 2,
            twirl_variance=sample_variance - independent,
        )
        return estimate, variances

    def _flip_square(self, signed: Floats, weights: Weights) -> float:
        """The largest mean square of what a flip does, of one bit or of one qubit of the state."""
        inputs = (*self._arrays(weights.per_entry), signed, weights.per_entry, weights.per_basis)
        bases = self.samples.bases
        found = [_kernels.flip_effects(*inputs, bases.plain_letters())]
        if bases.has_gates:
            gates = np.ascontiguousarray(bases.gates)
            found.append(_kernels.spread_flip_effects(*inputs, bases.letters(), gates))
        return max(float((squares / np.maximum(shots, 1)).max()) for squares, shots in found)

    def _arrays(self, per_entry: Floats) -> tuple[Words, Ints, Ints, Ints, Words]:
        samples, cover = self.samples, self.cover
        return samples.bits, samples.offsets, *cover.rows(per_entry), cover.masks.bits


@dataclass(frozen=True, eq=False)
class Measurement:
    """All that one round measured of one state. A mitigation technique extends it."""

    samples: Samples
    # Under extrapolation, those of each noise factor. `samples` then pools them, for the model.
    amplified: tuple[Samples, ...] = field(default=(), kw_only=True)

    @property
    def shots(self) -> int:
        """All shots, those that mitigation added included."""
        return len(self.samples.bits)

    def read(self, cover: Cover) -> Readings:
        """The readings of the terms in this cover, which must be that of the samples' bases."""
        return Readings(self.samples, cover, None, self.amplified)
