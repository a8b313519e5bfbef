"""Joins the rounds of an adaptive run into one unbiased estimate.

Each round estimates a fraction of the coefficients that remain, and the last takes the rest. A
fraction that depended on the round's own shots would bias the value. So the shots are split into
two folds, and the fraction of each is computed from the other (cross-fitting).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..paulis import Floats, Matrix, Terms, scaled
from ._design import Design
from ._estimate import Estimate
from ._rare import AT_A_PRECISION, AT_FIXED_SHOTS, Numbers, RareOutcomeRule
from ._readings import Readings
from ._round_estimate import RoundEstimate

# Variances in units of the precision squared. A round aims a little low and a little more is
# accepted, so that the noise in a measured variance seldom costs another round.
_AIM = 0.95
_ACCEPT = 1.2
# If earlier rounds overran, no later one can undo it, and it must not try without end. So it may
# always add this much variance for each unit of the coefficients that remain, up to a floor.
_LEAST_VARIANCE = 0.25
_LEAST_FRACTION = 0.2

FoldWeights = tuple[float, float]


@dataclass(frozen=True, eq=False)
class RunningEstimate:
    """The sum of the rounds so far, and the coefficients that they have left to later ones."""

    precision: float | None  # None where the shots are fixed instead
    estimates: list[Estimate]  # one for each observable
    remaining: Matrix  # (observables, terms)
    remaining_fraction: float = 1.0  # of what the last round found

    @classmethod
    def before_any_shot(cls, terms: Terms, precision: float | None) -> RunningEstimate:
        return cls(precision, [Estimate()] * len(terms.offsets), terms.matrix)

    @property
    def values(self) -> Floats:
        """(observables,) without the multiple of the identity."""
        return np.array([estimate.value for estimate in self.estimates])

    @property
    def rare_outcome_rule(self) -> RareOutcomeRule:
        return AT_FIXED_SHOTS if self.precision is None else AT_A_PRECISION

    @property
    def variances(self) -> Floats:
        """(observables,) with the allowance for rare outcomes."""
        return np.array([estimate.variance(self.rare_outcome_rule) for estimate in self.estimates])

    @property
    def bias_bounds(self) -> Floats:
        """(observables,) the summed size of the coefficients that no shot accounts for."""
        return np.asarray(abs(self.remaining).sum(axis=1))

    def target_variances(self, level: float = _AIM) -> Floats:
        """(observables,) what the rounds to come may add, to end at `level` times precision²."""
        assert self.precision is not None
        return variance_left(self.variances, self.precision, self.remaining_fraction, level)

    def after(
        self, design: Design, readings: Readings, weight: float | Callable[[RoundEstimate], float]
    ) -> tuple[RunningEstimate, FoldWeights, RoundEstimate]:
        """Add a round.

        Args:
            design: Its weights, which sum to the remaining coefficients.
            readings: Its shots.
            weight: The fraction of the remaining coefficients that it estimates. Either it was
                fixed before the shots, or it is a function that is given the other fold.

        Returns:
            The new sum, the weights of the two folds, and the whole round's own estimate.
        """
        per_basis = design.shots / readings.samples.shots
        whole = RoundEstimate.of(design, readings, per_basis)
        if callable(weight):
            even, odd = (RoundEstimate.of(design, readings.fold(n), per_basis) for n in (0, 1))
            weights = weight(odd), weight(even)
            counted = whole if weights == (1, 1) else even * weights[0] + odd * weights[1]
        else:
            weights, counted = (weight, weight), whole * weight
        remaining = self.remaining_after(readings, weights, counted)
        parts = zip(
            self.estimates, counted.estimates, counted.correction_uncertainties(), strict=True
        )
        estimates = [earlier + new + uncertainty for earlier, new, uncertainty in parts]
        total = RunningEstimate(self.precision, estimates, remaining, 1 - sum(weights) / 2)
        return total, weights, whole

    def remaining_after(
        self, readings: Readings, weights: FoldWeights, counted: RoundEstimate
    ) -> Matrix:
        """(observables, terms) the coefficients that a round with these fold weights leaves."""
        if weights == (1, 1):  # Subtracting would leave rounding errors to be measured.
            return scaled(self.remaining, 1.0 * (readings.counts == 0))
        return self.remaining - readings.cover.masks.columns_per_term(counted.mask_coefficients)


FoldRule = Callable[[RunningEstimate, Floats, RoundEstimate], float]


def fold_weight(total: RunningEstimate, inflation: Floats, held_out: RoundEstimate) -> float:
    """The fraction of the remaining coefficients that one fold of a round estimates.

    It is 1 if the round meets the precision, and otherwise its inverse-variance weight. It comes
    from the other fold alone, so that it is independent of the shots that it multiplies.

    Args:
        total: The rounds before this one.
        inflation: (observables,) how many times larger the variance would be, had the round
            covered every term.
        held_out: The other fold. Twice its variance is that of the whole round.
    """
    pairs = zip(held_out.estimates, held_out.correction_uncertainties(), strict=True)
    doubled = [
        replace(fold, sample_variance=2 * fold.sample_variance) + uncertainty * 2
        for fold, uncertainty in pairs
    ]
    variances = inflation * [estimate.variance(AT_A_PRECISION) for estimate in doubled]
    assert total.precision is not None
    return float(weight_for(variances, total.variances, total.precision, total.remaining_fraction))


def variance_left(
    spent: Floats, precision: float, fraction: Numbers, level: float = _AIM
) -> Floats:
    """What later rounds may add to the variance `spent`. `fraction` is what the last one left."""
    least = _LEAST_VARIANCE * np.maximum(fraction, _LEAST_FRACTION)
    return np.asarray(np.maximum(level - spent / precision**2, least) * precision**2)


def weight_for(variances: Floats, spent: Floats, precision: float, fraction: Numbers) -> Floats:
    """The fold weight of a round with these (..., observables) variances."""
    is_enough = (variances <= variance_left(spent, precision, fraction, _ACCEPT)).all(axis=-1)
    excess = (variances / variance_left(spent, precision, fraction)).max(axis=-1)
    return np.asarray(1 / np.where(is_enough, 1, excess))
