"""Where the estimate of one state stands between two rounds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..paulis import scaled
from ..statistics import (
    ExtrapolatedEstimate,
    Extrapolation,
    FoldRule,
    Measurement,
    RunningEstimate,
    fold_weight,
)
from ._planner import Planner
from ._round import FinishedRound, Round
from ._variance_model import VarianceModel


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What the user asks of the estimate, in the terms that planning needs."""

    precision: float | None
    shots: int | None  # the budget, where there is no precision
    max_rounds: int
    allow_bias: bool
    sampled: bool  # whether each shot draws its basis independently, as in the paper
    learns_state: bool
    calibrated: bool  # whether readout is mitigated, which takes calibration and paired shots
    fold_rule: FoldRule = fold_weight
    extrapolation: Extrapolation | None = None
    least_basis_shots: int = 1  # more under twirling; see `RowLimits`
    round_charge: float = 0.0  # the shots that are worth spending to save a round
    most_shots: float = math.inf  # No round is saved at the risk of a refusal by this limit.
    may_pause: bool = True  # whether the device can wait for training between rounds

    @property
    def shots_per_part(self) -> int:
        """Shots come in parts of this many, at one noise factor or in the calibration."""
        return self.least_basis_shots * (2 if self.calibrated else 1)

    @property
    def shots_per_unit(self) -> int:
        """The fewest that a basis can have: one part at each noise factor."""
        factors = len(self.extrapolation.noise_factors) if self.extrapolation else 1
        return factors * self.shots_per_part

    def least_shots(self, bases: int) -> int:
        """Those of a round in this many bases, its calibration included."""
        return bases * self.shots_per_unit + self.calibrated * self.shots_per_part


@dataclass(frozen=True, eq=False)
class Progress:
    """The rounds so far and their estimate. It never changes: `after` gives the next one."""

    planner: Planner
    goal: Goal
    rng: np.random.Generator  # draws the bases of a sampled allocation
    earlier_model: VarianceModel  # what the last round was planned with, or the first will be
    is_warm: bool  # whether the first model came from the shots of an earlier call
    estimate: RunningEstimate
    rounds: tuple[FinishedRound, ...] = ()
    done: bool = False

    @classmethod
    def before_any_shot(
        cls, planner: Planner, goal: Goal, model: VarianceModel, rng: np.random.Generator
    ) -> Progress:
        estimate = RunningEstimate.before_any_shot(planner.terms, goal.precision)
        if goal.extrapolation is not None:
            estimate = ExtrapolatedEstimate.of_no_shots(
                planner.terms, goal.precision, goal.extrapolation
            )
            model = model if model.split else model.extrapolated(goal.extrapolation.first_split())
        return cls(planner, goal, rng, model, model.measured, estimate)

    @property
    def shots(self) -> int:
        """All shots so far, those that mitigation added included."""
        return sum(one.measurement.shots for one in self.rounds)

    @property
    def most_rounds(self) -> int:
        """A fixed budget takes several rounds only if it has the state to learn."""
        has_nothing_to_learn = self.is_warm or not self.goal.learns_state
        return 1 if self.goal.precision is None and has_nothing_to_learn else self.goal.max_rounds

    @cached_property
    def variance_model(self) -> VarianceModel:
        """What the next round is planned with."""
        return self.fitted_model(may_drift=False)

    def fitted_model(self, *, may_drift: bool) -> VarianceModel:
        """The model after all shots so far. One for a later call allows for a state that moves."""
        if not self.rounds:
            return self.earlier_model
        shots = [one.readings for one in self.rounds] if self.goal.learns_state else []
        model = self.planner.model_after(
            self.earlier_model, shots, self.rounds, may_drift=may_drift
        )
        if isinstance(self.estimate, ExtrapolatedEstimate):
            return replace(model, split=self.estimate.split)
        return model

    def after(self, planned: Round, measurement: Measurement) -> Progress:
        """With one more round."""
        design, before = planned.design, self.estimate
        readings = measurement.read(design.cover)
        cross_fitted = partial(self.goal.fold_rule, before, planned.variance_inflation)
        estimate, weights, own = before.after(
            design, readings, cross_fitted if planned.fold_weight is None else planned.fold_weight
        )
        coverable = scaled(estimate.remaining, 1.0 * self.planner.candidates.covered)
        finished = FinishedRound(design, measurement, readings, weights, own, planned.twirl_shots)
        return replace(
            self,
            earlier_model=self.variance_model,
            estimate=estimate,
            rounds=(*self.rounds, finished),
            done=(weights == (1, 1) and planned.is_final) or not coverable.data.any(),
        )
