"""Plans the next round: its size, then the shots of each basis, and last the weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._experiment import RowLimits, RowSizes
from .._rounding import apportion
from ..paulis import Floats, Ints
from ._forecast import Allocation, ShotForecast
from ._progress import Progress
from ._rare import design_jumps, shot_multipliers, shots_behind
from ._rehearsal import rehearsed_variances
from ._round import Round
from ._row_layout import RowLayout, lay_out_rows
from ._row_sizes import WantedShots
from ._schedule import LEAST_SHOTS, MAX_SHOTS_PER_STATE, RoundSize
from ._sizing import Sizing

# Shots of one randomisation. With 32, a coherent error of 0.1 rad adds up to a third to a variance.
_MOST_TWIRL_SHOTS = 32
_HARMLESS_TWIRL_SHOTS = 4
# Smaller corrections than these lie within the margin that a plan leaves anyway.
_WORTH_OVERSAMPLING = 1.05
_WORTH_ENLARGING = 1.08
# With gates, rare outcomes are much of the variance. One that comes up in a warm call would
# otherwise cost it a second round.
_ROOM_FOR_JUMPS = 1.3
_MOST_COUNTABLE_SHOTS = 10**15  # Past this, floats no longer hold whole numbers exactly.


def plan_rounds(
    states: Sequence[Progress], limits: RowLimits | None, *, at_once: bool = False
) -> tuple[list[Round], RowSizes]:
    """The next round of each state, and the row sizes that all their counts are made of.

    Args:
        states: Those that share their jobs.
        limits: The provider's. None if any shots will do for each basis.
        at_once: Plan all that remains as one round.
    """
    ideals = [
        _IdealRound.of(progress, Sizing(progress, len(states), limits is not None), at_once)
        for progress in states
    ]
    wanted = [ideal.wanted for ideal in ideals]
    layout = RowLayout((), [one.shots for one in wanted])
    if limits is not None:
        most = min(ideal.most_twirl_shots(limits) for ideal in ideals)
        paired = states[0].goal.calibrated
        layout = lay_out_rows(wanted, limits, paired=paired, most_twirl_shots=most)
    pairs = zip(ideals, layout.shots, strict=True)
    return [ideal.with_shots(shots, layout.twirl_shots) for ideal, shots in pairs], layout.sizes


@dataclass(frozen=True, eq=False)
class _IdealRound:
    """A round before a provider's row sizes have changed its counts."""

    progress: Progress
    size: RoundSize
    forecast: ShotForecast
    allocation: Allocation
    calibration_shots: int
    need: int  # the shots of this round and of all later ones

    @classmethod
    def of(cls, progress: Progress, sizing: Sizing, at_once: bool) -> _IdealRound:
        """Forecast the need, size the round, share out its shots, and add any that safety takes."""
        goal = progress.goal
        rounds_left = goal.max_rounds - len(progress.rounds)
        forecast, size, calibration_shots, need = sizing.next_round(1 if at_once else rounds_left)
        allocation = _allocate(progress, size, forecast, need)
        if goal.precision is not None:
            if size.fold_weight == 1 and progress.variance_model.state_model and progress.rounds:
                allocation = _checked_against_earlier_shots(progress, allocation, forecast)
            if size.is_final or rounds_left == 2:
                allocation = _with_shots_for_rare_outcomes(progress, size, allocation, forecast)
            if size.is_final and rounds_left > 1 and (margin := sizing.margin(need)) > 1:
                shots = np.rint(allocation.shots * margin).astype(np.int64)
                allocation = replace(allocation, shots=shots)
                calibration_shots = 2 * round(calibration_shots * margin / 2)
        return cls(progress, size, forecast, allocation, calibration_shots, need)

    @property
    def wanted(self) -> WantedShots:
        """Those of the bases at each noise factor, and then those of any calibration."""
        goal, split = self.progress.goal, self.progress.variance_model.split
        shots = self.allocation.used_shots
        starts = range(
            0, len(shots) * (len(split.shares) if split else 1) + goal.calibrated, len(shots)
        )
        if split is not None:
            parts = np.outer(split.shares, shots).ravel() / goal.shots_per_part
            least = np.ones(len(parts), bool)
            total = math.ceil(np.maximum(parts, 1).sum())
            if goal.precision is None:
                assert self.size.shots is not None
                total = self.size.shots // goal.shots_per_part
            shots = goal.shots_per_part * apportion(total, parts, least)
        if goal.calibrated:
            shots = np.append(shots, self.calibration_shots)
        return WantedShots(shots, goal.precision is None, goal.sampled, tuple(starts))

    def most_twirl_shots(self, limits: RowLimits) -> float:
        """Twirls add more variance the more shots share each, and only shots show how much."""
        most = _MOST_TWIRL_SHOTS if limits.job_charge else math.inf
        rounds = self.progress.rounds
        if self.progress.goal.precision is not None and self.size.fold_weight == 1 and rounds:
            return min(most, max(rounds[-1].twirl_shots, _HARMLESS_TWIRL_SHOTS))
        return most

    def with_shots(self, shots: Ints, twirl_shots: int) -> Round:
        """Fix the weights for the counts that will really be asked for, laid out as `wanted`."""
        progress, size, goal = self.progress, self.size, self.progress.goal
        by_factor = shots[: len(shots) - goal.calibrated].reshape(
            -1, len(self.allocation.used_shots)
        )
        design = self.allocation.design(progress.planner.terms, by_factor.sum(axis=0))
        inflation: Floats = np.ones(len(design.observables))
        if not size.is_final:
            inflation = self.forecast.variance_inflation(self.allocation)
        planned = Round(
            replace(design, assumed_readout=progress.variance_model.readout),
            int(shots[-1]) if goal.calibrated else 0,
            size.is_final,
            size.fold_weight,
            inflation,
            factor_shots=by_factor if goal.extrapolation else None,
            twirl_shots=twirl_shots,
        )
        need_is_known = goal.precision is None or progress.rounds
        if size.is_final or not need_is_known:
            return planned
        return replace(planned, later_shots=max(self.need - planned.shots, 0))


def _allocate(progress: Progress, size: RoundSize, forecast: ShotForecast, need: int) -> Allocation:
    """Whole shots for each basis."""
    goal, planner, unit = progress.goal, progress.planner, progress.goal.shots_per_unit
    most = MAX_SHOTS_PER_STATE if goal.sampled else _MOST_COUNTABLE_SHOTS
    if need > most and (size.shots is None or progress.rounds):
        raise ValueError(
            f"One parameter set needs about {need:.2g} shots; whatever max_shots says, the "
            f"limit is {MAX_SHOTS_PER_STATE:,}. Ask for a larger precision."
        )
    if size.shots is not None:
        units = max(1, size.shots // unit)
    elif goal.sampled or forecast.need < LEAST_SHOTS:
        least = 0 if goal.sampled else planner.least_shots
        units = max(least, math.ceil(max(forecast.need, LEAST_SHOTS) / unit))
    else:
        return forecast.covering_all_terms(None)
    may_leave_terms_out = goal.allow_bias and goal.precision is None and not progress.rounds
    if goal.sampled:
        allocation = planner.drawn(forecast, units, progress.rng)
    elif not size.is_final:
        allocation = forecast.thinned(units)
    elif may_leave_terms_out and units < 2 * planner.least_shots:
        allocation = forecast.leaving_terms_out(units)
    else:
        allocation = forecast.covering_all_terms(units)
    return replace(allocation, shots=allocation.shots * unit)


def _checked_against_earlier_shots(
    progress: Progress, allocation: Allocation, forecast: ShotForecast
) -> Allocation:
    """No round can top up the last one, so it grows if the round before shows it too small."""
    design = allocation.design(progress.planner.terms, allocation.used_shots)
    earlier = progress.rounds[-1].readings.samples
    variances = rehearsed_variances(design, earlier, progress.variance_model.covariance)
    variances = variances * (1 + forecast.calibration_ratio) * _overheads(progress)
    excess = (variances / progress.estimate.target_variances()).max()
    if excess < _WORTH_ENLARGING:
        return allocation
    return replace(allocation, shots=np.rint(allocation.shots * excess).astype(np.int64))


def _overheads(progress: Progress) -> Floats:
    """(observables,) by how much extrapolation and twirls multiply the variance of shots."""
    split, seen = progress.variance_model.split, progress.rounds[-1].own_estimate.estimates
    of_twirls = [
        one.twirl_variance / max(one.sample_variance - one.twirl_variance, 1e-300) for one in seen
    ]
    return np.asarray((split.overhead if split else 1) * (1 + np.array(of_twirls)))


def _with_shots_for_rare_outcomes(
    progress: Progress, size: RoundSize, allocation: Allocation, forecast: ShotForecast
) -> Allocation:
    """More shots for the bases in which one shot could move a value too far."""
    targets, shots = progress.estimate.target_variances(), allocation.used_shots
    design = allocation.design(progress.planner.terms, shots)
    jumps = design_jumps(design, progress.variance_model.term_means, targets)
    if split := progress.variance_model.split:
        jumps = split.largest_weight * jumps
    if not size.is_final:
        # The last round is sized from this one, so it must show whatever could matter.
        factors = (jumps / np.sqrt(targets)[:, None]).max(axis=0).clip(min=1)
    else:
        earlier = None
        if size.fold_weight == 1 and progress.rounds:
            counts = np.sum([one.readings.counts for one in progress.rounds], axis=0)
            earlier = shots_behind(design, counts)
        if progress.is_warm and not progress.rounds and design.bases.has_gates:
            jumps = _ROOM_FOR_JUMPS * jumps
        modelled = forecast.relative_variances(allocation)
        variances = targets * modelled / max(modelled.max(), 1)
        factors = shot_multipliers(shots, jumps, variances, targets, earlier).clip(min=1)
    if factors.max() < _WORTH_OVERSAMPLING:
        return allocation
    if not progress.goal.sampled:
        return allocation.oversampled(factors)
    unit, total = progress.goal.shots_per_unit, int(shots.sum() * factors.max())
    drawn = progress.planner.drawn(forecast, min(total, MAX_SHOTS_PER_STATE) // unit, progress.rng)
    return replace(drawn, shots=drawn.shots * unit)
