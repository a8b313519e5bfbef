"""Refuses what would take too many shots, or was given too few, before they are spent."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..planning import MAX_SHOTS_PER_STATE, Goal, Planner, Round
from ._batch import Batch
from ._options import CLBCSOptions
from ._results import PubTally

# The need is a forecast for one state, and the next states of a loop can need many times as much.
# A precision that is suggested leaves room for 16 times.
_MARGIN = 4


def check_shots(batch: Batch, rounds: Sequence[Round]) -> None:
    """Hold the next round of each unfinished set, and what it foresees, against the limits."""
    pairs = zip(batch.unfinished(), rounds, strict=True)
    needs = {one: planned.shots + planned.later_shots for one, planned in pairs}
    totals = [(one.tally, one.progress.shots + needs.get(one, 0)) for one in batch.sets]
    check_totals(totals, batch.options, batch.sets[0].progress.goal.least_basis_shots)


def check_totals(
    totals: Iterable[tuple[PubTally, float]], options: CLBCSOptions, least_basis_shots: int = 1
) -> None:
    """Refuse the shots of the parameter sets under way, if they take a pub beyond a limit.

    A pub's parameter sets that are still to come are taken to need what the others do.
    """
    by_pub: dict[PubTally, list[float]] = {}
    for tally, total in totals:
        by_pub.setdefault(tally, []).append(total)
    for tally, own in by_pub.items():
        shots = tally.projected_shots(own)
        _check_need(shots, max(own), tally.pub.precision, options, least_basis_shots)


def _check_need(
    shots: int,
    most_of_one_set: float,
    precision: float | None,
    options: CLBCSOptions,
    least_basis_shots: int,
) -> None:
    """`shots` are those of a whole pub. One parameter set has a limit of its own."""
    excess = shots / (options.max_shots or math.inf)
    excess_of_one = most_of_one_set / MAX_SHOTS_PER_STATE
    if excess > 1:
        need = f"This pub needs about {shots:,} shots, more than max_shots={options.max_shots:,}."
        other_way = "raise max_shots"
    elif excess_of_one > 1:
        need = (
            f"One parameter set needs about {most_of_one_set:,} shots; the limit is "
            f"{MAX_SHOTS_PER_STATE:,}."
        )
        other_way = "average several runs"
    else:
        return
    if least_basis_shots > 1:  # No precision is sure to fit then.
        raise ValueError(
            f"{need} The twirling takes {least_basis_shots:,} shots a basis at a time, and an "
            'error bar needs many randomisations. Leave its numbers at "auto", ask for less, or '
            f"{other_way}."
        )
    if not precision:
        raise ValueError(f"{need} Lower default_shots, or {other_way}.")
    fitting = _rounded_up(_MARGIN * precision * math.sqrt(max(excess, excess_of_one)))
    raise ValueError(
        f"{need} The precision {precision:g} is in the observable's own units, so large "
        "coefficients, such as energies in cm^-1, take many shots. Ask for "
        f"precision={fitting:g}, which should fit, or {other_way}."
    )


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


def with_affordable_twirls(goal: Goal, planner: Planner, row_step: int) -> Goal:
    """A fixed budget that is too small for two randomisations a basis makes do with one."""
    if goal.precision is not None or goal.extrapolation or goal.least_basis_shots <= row_step:
        return goal
    assert goal.shots is not None
    lesser = replace(goal, least_basis_shots=row_step)
    if not _least_budget(planner, lesser) <= goal.shots < (least := _least_budget(planner, goal)):
        return goal
    warnings.warn(
        "With this twirling, default_shots gives a basis only one randomisation, so under coherent "
        f'errors stds may be too small. Raise it to {least:,}, or leave the twirling at "auto".',
        UserWarning,
        stacklevel=1,
    )
    return lesser


def _least_budget(planner: Planner, goal: Goal) -> int:
    assert goal.shots is not None
    planner.seek_smaller_cover(goal.shots // goal.shots_per_unit)
    return goal.least_shots(1 if goal.allow_bias or goal.sampled else planner.least_shots)


def check_default_shots(planner: Planner, goal: Goal) -> None:
    """A fixed budget has to cover every term, unless the user allows bias."""
    assert goal.shots is not None
    if goal.shots >= (least := _least_budget(planner, goal)):
        return
    need, ways = "to cover every term", ["Raise it"]
    if goal.extrapolation:
        need += f" at {len(goal.extrapolation.noise_factors)} noise factors"
        ways.append("use fewer noise factors")
    if goal.least_basis_shots > 1:
        need += f", with twirling that takes {goal.least_basis_shots:,} shots a basis at a time"
        ways.append('leave the numbers of the twirling at "auto"')
    if not (goal.allow_bias or goal.sampled):
        ways.append("set allow_bias=True to leave terms out")
    raise ValueError(
        f"It takes at least {least} shots {need}, and default_shots is {goal.shots}. "
        f"{', or '.join(ways)}."
    )
