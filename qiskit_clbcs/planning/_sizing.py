"""Sizes a state's next round: the forecast of its need, and what the schedule makes of that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

from . import _schedule
from ._forecast import ShotForecast
from ._progress import Progress
from ._schedule import PROBE_SHOTS, Costs, RoundSize

_LEAST_CALIBRATION_SHOTS = 128  # Fewer could not tell a bad qubit from bad luck.
# A round that falls short costs another job. It is enlarged by this part of that charge, and by
# no more than covers the usual error of a forecast.
_CHARGE_SPENT_ON_MARGIN = 0.3
_MOST_MARGIN = 1.35
_ROOM_UNDER_LIMIT = 4  # Rare outcomes and rows can multiply a small need.
_COARSEST_GRAIN = 128
_GRAINS_IN_A_BUDGET = 128


@dataclass(frozen=True, eq=False)
class Sizing:
    """For one of `states` that share their jobs. Without `has_rows`, any shots fit a basis."""

    progress: Progress
    states: int = 1
    has_rows: bool = False

    def next_round(self, rounds_left: int) -> tuple[ShotForecast, RoundSize, int, int]:
        """The forecast, the round's size, its calibration shots, and all shots still needed.

        A pilot that is to find the state keeps to product bases: gates would hide single qubits.
        """
        progress = self.progress
        goal, estimate, model = progress.goal, progress.estimate, progress.variance_model
        schedule = self._within_budget if goal.precision is None else self._toward_precision
        forecast_for = partial(
            progress.planner.forecast,
            model,
            estimate.remaining,
            None if goal.precision is None else estimate.target_variances(),
            calibrated=goal.calibrated,
            as_trained=goal.sampled,
            train=goal.may_pause or not model.measured,
        )
        if progress.planner.searches_bases and goal.learns_state and model.state_model is None:
            forecast = forecast_for(search=False)
            size, calibration_shots, need = schedule(forecast, rounds_left)
            if not size.is_final:
                return forecast, size, calibration_shots, need
        forecast = forecast_for()
        return forecast, *schedule(forecast, rounds_left)

    def margin(self, need: float) -> float:
        """The factor on the shots of a round that should be the last, to make sure that it is."""
        if self.progress.goal.sampled:
            return 1.0
        return min(
            1 + _CHARGE_SPENT_ON_MARGIN * self._costs(need).round_charge / need, _MOST_MARGIN
        )

    def expected_rounds(self, need: float) -> int:
        """The rounds that are planned from the start, if the need is what it seems to be."""
        goal, left = self.progress.goal, self.progress.most_rounds
        if goal.precision is None:
            _, first, _, _ = self.next_round(left)
            if first.is_final or self.progress.variance_model.state_model is not None:
                return 1 if first.is_final else 2
            return min(left, 2 + self._costs(0).repays_a_probe(need))
        costs, is_measured = self._costs(need), self.progress.variance_model.measured
        has_pilot = not is_measured and need > costs.pilot_shots + costs.round_charge
        return min(left, 1 + has_pilot + (has_pilot and costs.repays_a_probe(need)))

    def _costs(self, need: float) -> Costs:
        goal, split = self.progress.goal, self.progress.variance_model.split
        has_room = self.progress.shots + _ROOM_UNDER_LIMIT * need <= goal.most_shots
        charge = goal.round_charge / self.states if has_room else 0.0
        # Pairs alone leave the pilot as it is.
        unit = goal.shots_per_unit if goal.shots_per_unit > 2 else 1
        return Costs(charge, unit, len(split.shares) if split else 1.0)

    def _toward_precision(
        self, forecast: ShotForecast, rounds_left: int
    ) -> tuple[RoundSize, int, int]:
        ratio = forecast.calibration_ratio
        need = math.ceil(forecast.need * (1 + ratio))
        size = _schedule.toward_precision(
            forecast.need,
            rounds_left,
            measured=self.progress.variance_model.measured,
            probed=self._is_probed(),
            costs=self._costs(need),
        )
        pairs = math.ceil(ratio * (size.shots or forecast.need) / 2)
        return size, max(_LEAST_CALIBRATION_SHOTS, 2 * pairs), need

    def _within_budget(
        self, forecast: ShotForecast, rounds_left: int
    ) -> tuple[RoundSize, int, int]:
        """Here the calibration comes out of the round's shots."""
        progress, ratio = self.progress, forecast.calibration_ratio
        goal, planner, part = progress.goal, progress.planner, progress.goal.shots_per_part
        assert goal.shots is not None
        bases = 1 if goal.sampled else planner.least_shots
        least = bases * goal.shots_per_unit
        budget = max(goal.shots - progress.shots, goal.least_shots(bases) if progress.rounds else 0)
        has_choice = goal.learns_state and len(planner.candidates.bases) > 1
        size = _schedule.within_budget(
            budget,
            least,
            rounds_left,
            wants_pilot=has_choice and progress.variance_model.state_model is None,
            wants_probe=has_choice and not self._is_probed(),
            costs=self._costs(0),
        )
        assert size.shots is not None
        shots, calibration = size.shots, 0
        if self.has_rows and not size.is_final:
            shots = _leaving_a_round_number(shots, budget)
        if goal.calibrated:
            own = least if size.is_final and shots > least else goal.shots_per_unit
            calibration = part * max(1, int(min(shots * ratio / (1 + ratio), shots - own) / part))
        return replace(size, shots=shots - calibration), calibration, budget

    def _is_probed(self) -> bool:
        """The model from an earlier call stands in for a probe, until a round has fallen short."""
        rounds = self.progress.rounds
        if not rounds:
            return self.progress.is_warm
        return any(one.readings.samples.shots.sum() >= PROBE_SHOTS for one in rounds)


def _leaving_a_round_number(shots: int, budget: int) -> int:
    """Nearly these shots, so that rows of one large size can take all the rest of the budget."""
    grain = min(2 ** max(int(math.log2(budget / _GRAINS_IN_A_BUDGET)), 0), _COARSEST_GRAIN)
    return budget - grain * round((budget - shots) / grain)
