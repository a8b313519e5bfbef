"""Zero-noise extrapolation of one observable: its value, its error bar and the best use of shots.

Near the measured values, any fit is a linear combination of them. Its weights are the *slopes*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ..paulis import Floats
from ._curves import EXTRAPOLATORS, SIMPLER, Fit
from ._estimate import Estimate
from ._rare import AT_FIXED_SHOTS

# Of an even share. A line has no use for its middle factors, but only they can show it wrong.
_LEAST_SHARE = 0.3
_STEPS_TO_SETTLE = 10


@dataclass(frozen=True, eq=False)
class FactorEstimates:
    """One observable at every noise factor. The fields of both parts are (factors,) arrays."""

    shots: Estimate  # independent between factors
    calibration: Estimate  # shared by the factors, so that their errors move together

    @classmethod
    def of(cls, shots: Sequence[Estimate], calibration: Sequence[Estimate]) -> FactorEstimates:
        """From each factor's own."""
        parts = (np.array([astuple(one) for one in part]).T for part in (shots, calibration))
        return cls(*(Estimate(*columns) for columns in parts))

    def __add__(self, other: FactorEstimates) -> FactorEstimates:
        return FactorEstimates(self.shots + other.shots, self.calibration + other.calibration)

    def of_shots(self, slopes: Floats) -> Estimate:
        """The combination with these slopes, without the calibration's error."""
        part = self.shots * slopes
        return Estimate(
            part.value.sum(),
            part.sample_variance.sum(),
            part.flip_square.max(),
            part.seen_square.max(),
            part.jump_square.max(),
            part.twirl_variance.sum(),
        )

    def combined(self, slopes: Floats) -> Estimate:
        """The combination with these slopes."""
        _, *squares = astuple(self.calibration)
        shared = Estimate(0.0, *((slopes @ np.sqrt(square)) ** 2 for square in squares))
        return self.of_shots(slopes) + shared


@dataclass(frozen=True, eq=False)
class FactorSplit:
    """How shots are to be divided among the noise factors, and what that costs."""

    shares: Floats  # (factors,)
    overhead: float  # the variance, over that of as many shots with no extrapolation
    largest_weight: float  # of a shot, over its weight with no extrapolation

    @classmethod
    def of(cls, slopes: Floats, shot_variances: Floats) -> FactorSplit:
        """Each factor in proportion to its slope times its deviation, both (observables, factors).

        An observable counts by its relative variance, since each has to meet the precision.
        """
        parts = slopes**2 * (shot_variances + 1e-3 * shot_variances.mean(axis=1)[:, None] + 1e-300)
        ideal = np.sqrt((parts / parts.sum(axis=1, keepdims=True)).mean(axis=0))
        shares = np.maximum(ideal / ideal.sum(), _LEAST_SHARE / len(ideal))
        shares /= shares.sum()
        overhead = (slopes**2 / shares).sum(axis=1).max()
        return cls(shares, float(overhead), float((np.abs(slopes) / shares).max()))


@dataclass(frozen=True)
class Extrapolation:
    """The noise factors to measure at, and the fits to try in turn."""

    noise_factors: tuple[float, ...]
    extrapolators: tuple[str, ...]

    def __post_init__(self) -> None:
        if not all(1 <= factor < np.inf for factor in self.noise_factors):
            raise ValueError(
                f"resilience.zne.noise_factors is {list(self.noise_factors)}, but folding can only "
                "add noise. Each factor must be finite, and 1 or more."
            )
        if len(set(self.noise_factors)) < 2:
            raise ValueError(
                "Any extrapolation needs 2 different noise factors, and "
                f"resilience.zne.noise_factors is {list(self.noise_factors)}. Add factors."
            )
        if not self.extrapolators or not set(self.extrapolators) <= set(EXTRAPOLATORS):
            raise ValueError(
                f"resilience.zne.extrapolator must name one or more of {', '.join(EXTRAPOLATORS)}."
            )
        neediest = max(self.extrapolators, key=EXTRAPOLATORS.__getitem__)
        if len(set(self.noise_factors)) < EXTRAPOLATORS[neediest]:
            raise ValueError(
                f"The extrapolator {neediest!r} needs {EXTRAPOLATORS[neediest]} different noise "
                f"factors, and resilience.zne.noise_factors is {list(self.noise_factors)}. Add "
                "factors, or choose a simpler extrapolator."
            )

    def fit_with(self, name: str, estimates: FactorEstimates, error_scale: float = 1.0) -> Fit:
        """This extrapolator's fit, sound or not."""
        errors = error_scale * np.sqrt(estimates.shots.variance(AT_FIXED_SHOTS))
        return Fit.of(name, np.array(self.noise_factors), estimates.shots.value, errors)

    def fit(self, estimates: FactorEstimates, bound: float, error_scale: float = 1.0) -> Fit:
        """The first sound fit. After the user's come ever simpler ones, of which a line is last."""
        names = list(self.extrapolators)
        while names[-1] in SIMPLER:
            names.append(SIMPLER[names[-1]])
        fits = (self.fit_with(name, estimates, error_scale) for name in names)
        return next(fit for fit in fits if fit.is_sound(bound))

    def first_split(self) -> FactorSplit:
        """Before any shot: for weak noise, under which a decay is a line."""
        first, factors = self.extrapolators[0], np.array(self.noise_factors)
        name, ones = "linear" if first in SIMPLER else first, np.ones(len(factors))
        split = FactorSplit(ones / len(ones), 1.0, 1.0)
        for _ in range(_STEPS_TO_SETTLE):  # A fit leans on the factors that have many shots.
            _, slopes = Fit.of(name, factors, ones, split.shares**-0.5).at_zero_noise()
            split = FactorSplit.of(slopes[None], ones[None])
        return split
