"""A value, and what its error bar is made of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._rare import Numbers, RareOutcomeRule


@dataclass(frozen=True)
class Estimate:
    """A weighted sum over shots. A jump is how far one shot moves that sum from its mean.

    Attributes:
        value: The sum.
        sample_variance: Its variance, as the shots show it.
        flip_square: The square of the largest jump that one flipped bit or qubit would make.
        seen_square: The square of the largest jump that a shot did make.
        jump_square: The square of the largest jump that any outcome would make.
        twirl_variance: The part of the sample variance that independent shots would not have.
    """

    value: Numbers = 0.0
    sample_variance: Numbers = 0.0
    flip_square: Numbers = 0.0
    seen_square: Numbers = 0.0
    jump_square: Numbers = 0.0
    twirl_variance: Numbers = 0.0

    def variance(self, rule: RareOutcomeRule) -> Numbers:
        """The sample variance, and what the rule adds for outcomes that have not come up."""
        likely = np.maximum(self.flip_square, self.seen_square)
        added = rule.added_variance(self.sample_variance, likely, self.jump_square)
        return self.sample_variance + added

    def __add__(self, other: Estimate) -> Estimate:
        """The sum of two independent estimates."""
        return Estimate(
            self.value + other.value,
            self.sample_variance + other.sample_variance,
            np.maximum(self.flip_square, other.flip_square),
            np.maximum(self.seen_square, other.seen_square),
            np.maximum(self.jump_square, other.jump_square),
            self.twirl_variance + other.twirl_variance,
        )

    def __mul__(self, factor: Numbers) -> Estimate:
        square = factor**2
        return Estimate(
            factor * self.value,
            square * self.sample_variance,
            square * self.flip_square,
            square * self.seen_square,
            square * self.jump_square,
            square * self.twirl_variance,
        )
