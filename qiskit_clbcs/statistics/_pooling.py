"""Estimates an observable from shots that were planned for another, by per-term means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..paulis import Floats
from ._amplified import factor_folds
from ._cross_fitting import FoldWeights
from ._estimate import Estimate
from ._extrapolation import Extrapolation, FactorEstimates
from ._readings import NO_ENTRY_WEIGHTS, Readings, Weights

# A fold that counted for nothing still serves a term that no other shot covers.
_LEAST_FOLD_WEIGHT = 1e-9

_Folds = tuple[Readings, Readings]


def pooled_estimate(
    rounds: Sequence[Readings], fold_weights: Sequence[FoldWeights], coefficients: Floats
) -> Estimate:
    """Every term must be covered by some shot.

    Plain pooling would be biased, since early shots decided the later counts. So each fold counts
    as it did in the run that took it.
    """
    folds = [(readings.fold(0), readings.fold(1)) for readings in rounds]
    shots, calibration = _pooled(rounds, folds, fold_weights, coefficients)
    return shots + calibration


def extrapolated_estimate(
    rounds: Sequence[Readings],
    fold_weights: Sequence[FoldWeights],
    coefficients: Floats,
    extrapolation: Extrapolation,
) -> Estimate:
    """The same at zero noise. Every term must be covered at every noise factor."""
    wholes = zip(*(readings.at_each_factor() for readings in rounds), strict=True)
    halves = [zip(even, odd, strict=True) for (even, _), (odd, _) in map(factor_folds, rounds)]
    parts = [
        _pooled(own, folds, fold_weights, coefficients)
        for own, folds in zip(wholes, zip(*halves, strict=True), strict=True)
    ]
    estimates = FactorEstimates.of(*zip(*parts, strict=True))
    value, slopes = extrapolation.fit(estimates, np.abs(coefficients).sum()).at_zero_noise()
    return replace(estimates.combined(slopes), value=value)


def _pooled(
    rounds: Sequence[Readings],
    folds: Sequence[_Folds],
    fold_weights: Sequence[FoldWeights],
    coefficients: Floats,
) -> tuple[Estimate, Estimate]:
    """The estimate, and the error that the calibrations add to it."""
    fractions = np.zeros((len(folds), 2, len(coefficients)))
    remaining = np.ones(len(coefficients))
    for fraction, weights, pair in zip(fractions, fold_weights, folds, strict=True):
        counts = np.array([fold.counts for fold in pair])
        floored = np.maximum(weights, _LEAST_FOLD_WEIGHT)[:, None]
        fraction[:] = remaining * floored * counts / np.maximum(counts.sum(axis=0), 1)
        remaining = np.maximum(remaining - fraction.sum(axis=0), 0)
    parts = fractions * coefficients / fractions.sum(axis=(0, 1))
    total = calibration = Estimate()
    for whole, pair, weights, own in zip(rounds, folds, fold_weights, parts, strict=True):
        # Folds of equal weight are read as one, since each alone may have too few twirls.
        is_whole = weights[0] == weights[1] and whole.samples.cluster_offsets is not None
        found, uncertainty = _sum_of([whole], [own.sum(axis=0)]) if is_whole else _sum_of(pair, own)
        total, calibration = total + found, calibration + uncertainty
    return total, calibration


def _sum_of(
    folds: Sequence[Readings], coefficients: Sequence[Floats] | Floats
) -> tuple[Estimate, Estimate]:
    """One round's estimate and its calibration's error. Each fold has (terms,) coefficients."""
    total, contributions = Estimate(), np.zeros(len(folds[0].cover.masks))
    for fold, own in zip(folds, coefficients, strict=True):
        per_mask = (own / np.maximum(fold.counts, 1))[fold.cover.masks.terms] / fold.mask_factors
        total += fold.weighted_sum(Weights(per_mask, NO_ENTRY_WEIGHTS, np.ones(len(fold.cover))))[0]
        contributions += per_mask * fold.mask_sums if fold.correction else 0
    correction = folds[0].correction
    return total, correction.uncertainty(contributions) if correction else Estimate()
