"""How a parameter set's shots are divided among a pilot, a probe and the round that finishes."""

from __future__ import annotations

from dataclasses import dataclass

PILOT_SHOTS = 300
LEAST_SHOTS = 32  # Fewer say nothing about their own error.
# With a need this large, learning the state better first pays for the extra round.
_WORTH_A_PROBE = 30_000
PROBE_SHOTS = 5000  # A round of this size has shown enough to plan the rest.


@dataclass(frozen=True)
class Step:
    """`shots` is None for as many as the precision takes."""

    shots: int | None
    complete: bool
    kept: float | None


def toward_precision(need: float, rounds_left: int, *, measured: bool, recalled: bool) -> Step:
    """`recalled` says that the need comes from an earlier call, which stands in for a probe."""
    if rounds_left == 1:
        return Step(None, True, 1.0)
    if not measured and need > PILOT_SHOTS:
        return Step(PILOT_SHOTS, False, None)
    if measured and not recalled and need >= _WORTH_A_PROBE:
        return Step(_probe_shots(need), False, None)
    return Step(None, True, None)


def within_budget(
    budget: int, least: int, rounds_left: int, *, wants_pilot: bool, wants_probe: bool
) -> Step:
    """Early rounds are less efficient than the last, so they count for less than their shots."""
    if rounds_left > 1 and wants_pilot and budget >= max(PILOT_SHOTS, 1.5 * least):
        shots = min(PILOT_SHOTS, max(60, budget // 10))
        return Step(shots, False, 0.75 * shots / budget)
    if rounds_left > 1 and wants_probe and budget >= max(_WORTH_A_PROBE, 4 * least):
        shots = _probe_shots(budget)
        return Step(shots, False, 0.9 * shots / budget)
    return Step(budget, True, 1.0)


def _probe_shots(need: float) -> int:
    return int(min(need / 4, max(20_000, need / 20)))
