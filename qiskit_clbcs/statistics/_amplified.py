"""The running estimate of a state that is measured at several noise factors.

All factors share a round's bases, weights and fold weights. So each has an unbiased running
estimate of the same coefficients, and the extrapolation is fitted to those.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..paulis import Floats, Terms
from ._cross_fitting import FoldWeights, RunningEstimate
from ._curves import Fit
from ._design import Design
from ._estimate import Estimate
from ._extrapolation import Extrapolation, FactorEstimates, FactorSplit
from ._readings import Readings
from ._round_estimate import RoundEstimate


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtrapolatedEstimate(RunningEstimate):
    """Its `estimates` are those at zero noise."""

    extrapolation: Extrapolation
    bounds: Floats  # (observables,) the summed size of the coefficients
    by_factor: list[FactorEstimates]  # one for each observable
    fits: list[Fit]  # the same; empty before any shot
    split: FactorSplit | None = None  # what the last round shows to be best

    @classmethod
    def of_no_shots(
        cls, terms: Terms, precision: float | None, extrapolation: Extrapolation
    ) -> ExtrapolatedEstimate:
        nothing, count = [Estimate()] * len(extrapolation.noise_factors), len(terms.offsets)
        return cls(
            precision,
            [Estimate()] * count,
            terms.matrix,
            extrapolation=extrapolation,
            bounds=np.asarray(abs(terms.matrix).sum(axis=1)),
            by_factor=[FactorEstimates.of(nothing, nothing)] * count,
            fits=[],
        )

    def after(
        self, design: Design, readings: Readings, weight: float | Callable[[RoundEstimate], float]
    ) -> tuple[RunningEstimate, FoldWeights, RoundEstimate]:
        whole = _estimates(design, readings.at_each_factor(), np.ones(len(design.shots)))
        if callable(weight):
            even, odd = (_estimates(design, *fold) for fold in factor_folds(readings))
            weights = weight(self._held_out(odd)), weight(self._held_out(even))
            pairs = zip(even, odd, strict=True)
            counted = [one * weights[0] + other * weights[1] for one, other in pairs]
            counted = whole if weights == (1, 1) else counted
        else:
            weights, counted = (weight, weight), [one * weight for one in whole]
        by_factor = self._with(counted)
        fits = self._fits(by_factor)
        values, slopes = map(np.array, zip(*(fit.at_zero_noise() for fit in fits), strict=True))
        shots = [len(samples.bits) for samples in readings.amplified]
        variances = np.array([one.shots.sample_variance for one in _by_observable(whole)])
        total = replace(
            self,
            estimates=[
                replace(own.combined(own_slopes), value=value)
                for own, own_slopes, value in zip(by_factor, slopes, values, strict=True)
            ],
            remaining=self.remaining_after(readings, weights, counted[0]),
            remaining_fraction=1 - sum(weights) / 2,
            by_factor=by_factor,
            fits=fits,
            split=FactorSplit.of(slopes, variances * shots),
        )
        return total, weights, _combined(whole, slopes)

    def _held_out(self, fold: list[RoundEstimate]) -> RoundEstimate:
        """A fold at zero noise, with the slopes that it expects the whole round to end with."""
        fits = self._fits(self._with([one * 2 for one in fold]), error_scale=0.5**0.5)
        return _combined(fold, np.array([fit.at_zero_noise()[1] for fit in fits]))

    def _with(self, factors: list[RoundEstimate]) -> list[FactorEstimates]:
        return [old + new for old, new in zip(self.by_factor, _by_observable(factors), strict=True)]

    def _fits(self, by_factor: list[FactorEstimates], error_scale: float = 1.0) -> list[Fit]:
        pairs = zip(by_factor, self.bounds.tolist(), strict=True)
        return [self.extrapolation.fit(own, bound, error_scale) for own, bound in pairs]


def factor_folds(readings: Readings) -> list[tuple[list[Readings], Floats]]:
    """Two folds: the readings at each noise factor, and (bases,) the fold's part of each basis.

    That part must be the same at all factors. So a basis that some factor cannot halve goes whole
    into one fold.
    """
    factors = readings.at_each_factor()
    is_halved = np.min([one.samples.clusters for one in factors], axis=0) > 1
    numbers = np.arange(len(is_halved))
    folds = []
    for number in (0, 1):
        own = []
        for one in factors:
            owners = numbers.repeat(one.samples.clusters)
            sides = np.where(is_halved[owners], np.arange(len(owners)), owners) % 2
            own.append(replace(one, samples=one.samples.of_clusters(sides == number)))
        folds.append((own, np.where(is_halved, 0.5, numbers % 2 == number)))
    return folds


def _estimates(design: Design, factors: Sequence[Readings], parts: Floats) -> list[RoundEstimate]:
    """Each factor's estimate of these (bases,) parts of the design."""
    return [
        RoundEstimate.of(design, one, parts * design.shots / np.maximum(one.samples.shots, 1))
        for one in factors
    ]


def _by_observable(factors: Sequence[RoundEstimate]) -> list[FactorEstimates]:
    shots = zip(*(one.estimates for one in factors), strict=True)
    calibrations = zip(*(one.correction_uncertainties() for one in factors), strict=True)
    return [FactorEstimates.of(*own) for own in zip(shots, calibrations, strict=True)]


def _combined(factors: Sequence[RoundEstimate], slopes: Floats) -> RoundEstimate:
    """For planning: the factors' estimates combined with (observables, factors) slopes."""
    pairs = zip(_by_observable(factors), slopes, strict=True)
    return replace(
        factors[0],
        estimates=[own.of_shots(own_slopes) for own, own_slopes in pairs],
        basis_variances=slopes[0] ** 2 @ np.array([one.basis_variances for one in factors]),
        mask_means=slopes.mean(axis=0) @ np.array([one.mask_means for one in factors]),
    )
