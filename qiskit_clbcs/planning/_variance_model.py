"""All that a plan assumes about the variance, and how a round of shots updates it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..paulis import Bases, Floats, Ints, Terms, squared_norms
from ..statistics import AT_A_PRECISION, Design, FactorSplit, Readings, RoundEstimate
from ._covariance import Covariance
from ._least_squares import assumed_variances
from ._state_model import StateModel

# A basis needs about this many shots before its own sample variance counts as much as the round's.
_SHOTS_TO_TRUST_A_BASIS = 300
_BASIS_RATIO_RANGE = (0.05, 100)  # One odd basis must not draw all shots, or lose them all.
# Of the allowance for an unseen flip, the part that is expected to come true in later shots.
_EXPECTED_FLIPS = 0.25


@dataclass(frozen=True, eq=False)
class LastRound:
    """What the next allocation starts from."""

    bases: Bases
    shares: Floats  # (bases,) of its shots
    variance_ratios: Floats  # (bases,) seen over expected, relative to that of the whole round


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """The state model's covariance, corrected by what shots showed. It steers cost, not values.

    "Per unit norm" means divided by the sum of the squared coefficients that were estimated.

    Attributes:
        covariance: Of the terms.
        state_model: What the covariance comes from. None stands for the average state.
        measured: Whether any shot has confirmed the size of the variance.
        variance_ratios: (observables,) the variance seen, over what the covariance expected.
        flip_variances: (observables,) the allowance for an unseen flip, times the shots squared,
            per unit norm.
        readout: (terms,) the factor by which readout error shrinks each mean.
        term_means: (terms,) as they are read.
        calibration: (observables,) the calibration's variance times its shots, per unit norm.
        last_round: None before any.
        drift: With gates, the ridge for the state's move that the last warm call started from.
        split: Under extrapolation, the shares of the noise factors. What it costs is part of
            `variance_ratios`, as is what twirls add.
    """

    covariance: Covariance
    state_model: StateModel | None
    measured: bool
    variance_ratios: Floats
    flip_variances: Floats
    readout: Floats
    term_means: Floats
    calibration: Floats | None = None
    last_round: LastRound | None = None
    drift: float = 0.0
    split: FactorSplit | None = None

    @classmethod
    def before_any_shot(
        cls, terms: Terms, covariance: Covariance, state_model: StateModel | None
    ) -> VarianceModel:
        ones = np.ones(len(terms.offsets))
        largest = abs(terms.matrix).max(axis=1).toarray().ravel()
        flips = AT_A_PRECISION.unseen * (2 * largest) ** 2 / squared_norms(terms.matrix)
        means = state_model.term_means if state_model else np.zeros(len(terms))
        return cls(covariance, state_model, False, ones, flips, np.ones(len(terms)), means)

    def extrapolated(self, split: FactorSplit) -> VarianceModel:
        """A model that no shot has informed, for shots that are divided among noise factors."""
        return replace(
            self,
            variance_ratios=split.overhead * self.variance_ratios,
            flip_variances=split.largest_weight**2 * self.flip_variances,
            split=split,
        )

    def after(
        self,
        design: Design,
        readings: Readings,
        found: RoundEstimate,
        covariance: Covariance,
        state_model: StateModel | None,
    ) -> VarianceModel:
        """A model with the new covariance, scaled to the variance that a round's shots had."""
        shots, masks = design.shots, design.cover.masks
        expected, expected_by_basis = assumed_variances(covariance, design)
        flips = AT_A_PRECISION.unseen * np.array([one.flip_square for one in found.estimates])
        seen = np.array([one.sample_variance for one in found.estimates]) + _EXPECTED_FLIPS * flips
        norms = squared_norms(masks.columns_per_term(found.mask_coefficients))
        # An observable that this round did not touch keeps what was assumed of it.
        informed, norms = (norms > 0) & (seen > 0), np.maximum(norms, 1e-300)
        ratios = np.where(informed, seen / np.maximum(expected, 1e-300), self.variance_ratios)
        by_basis: Floats = np.ones(len(shots))
        if len(ratios) == 1:
            by_basis = _basis_ratios(shots, found.basis_variances, expected_by_basis * ratios[0])
            by_basis *= expected[0] / max(by_basis @ expected_by_basis, 1e-300) or 1
        readout, calibration = design.assumed_readout, None
        if readings.correction:
            variances = [one.variance(AT_A_PRECISION) for one in found.correction_uncertainties()]
            readout = readings.term_factors(readout)
            calibration = np.array(variances) * readings.correction.shots / norms
        return VarianceModel(
            covariance,
            state_model,
            True,
            ratios,
            np.where(informed, flips * float(shots.sum()) ** 2 / norms, self.flip_variances),
            readout,
            readings.means,
            calibration,
            LastRound(design.bases, shots / shots.sum(), by_basis),
            self.drift,
        )


def _basis_ratios(shots: Ints, seen: Floats, expected: Floats) -> Floats:
    """(bases,) seen over expected variance, shrunk toward 1 where the shots were few."""
    least, most = _BASIS_RATIO_RANGE
    trust = shots / (shots + _SHOTS_TO_TRUST_A_BASIS) * (expected > 0)
    ratios = np.minimum(seen / np.maximum(expected, 1e-300), most)
    return np.asarray(1 + trust * (ratios - 1)).clip(min=least)
