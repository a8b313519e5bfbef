"""How a state's shots are divided among a pilot, a probe and the final round.

The pilot finds the state's leading bitstrings. The probe refines the model where many shots are
at stake. The final round covers every term, and is meant to finish the estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

MAX_SHOTS_PER_STATE = 1_000_000_000  # All shots of a state are held in memory, 8 bytes each.
PILOT_SHOTS = 300  # Enough to find the leading bitstrings of a molecule.
LEAST_SHOTS = 32  # Fewer say nothing about their own error.
PROBE_SHOTS = 5000  # A round of this size has shown enough to plan the rest.
# With a need this large, learning the state better first pays for the extra round.
_WORTH_A_PROBE = 30_000
_LEAST_PILOT_SHOTS = 60  # Within a fixed budget, of which the pilot takes a tenth.
_PROBE_GAIN = 0.2  # The part of the need that a probe saves, or that a third round would cost.
_LEAST_PILOT_UNITS = 16  # Where a basis takes many shots at a time, a pilot is that much larger.
# Early rounds are less efficient than the last, so they count for less than their shots.
_PILOT_EFFICIENCY = 0.75
_PROBE_EFFICIENCY = 0.9


@dataclass(frozen=True)
class RoundSize:
    """The schedule's choice for one round. `Round` explains `is_final` and `fold_weight`."""

    shots: int | None  # None for as many as the precision takes
    is_final: bool
    fold_weight: float | None


@dataclass(frozen=True)
class Costs:
    """What mitigation and a provider's bill change about the sizes of rounds. By default, nothing.

    Attributes:
        round_charge: The shots that are worth spending to save a round.
        unit: The fewest shots that a basis can have.
        overhead: How many times more shots it takes to learn as much.
    """

    round_charge: float = 0.0
    unit: int = 1
    overhead: float = 1.0

    @property
    def pilot_shots(self) -> int:
        return max(round(PILOT_SHOTS * self.overhead), _LEAST_PILOT_UNITS * self.unit)

    def repays_a_probe(self, need: float) -> bool:
        least = max(_WORTH_A_PROBE + self.round_charge / _PROBE_GAIN, 8 * self.pilot_shots)
        return need >= least


_PLAIN = Costs()


def toward_precision(
    need: float, rounds_left: int, *, measured: bool, probed: bool, costs: Costs = _PLAIN
) -> RoundSize:
    """The next round on the way to a precision that is expected to take `need` more shots."""
    if rounds_left == 1:
        return RoundSize(None, True, 1.0)
    if not measured and need > costs.pilot_shots + costs.round_charge:
        return RoundSize(costs.pilot_shots, False, None)
    if measured and not probed and costs.repays_a_probe(need):
        return RoundSize(_probe_shots(need), False, None)
    return RoundSize(None, True, None)


def within_budget(
    budget: int,
    least: int,
    rounds_left: int,
    *,
    wants_pilot: bool,
    wants_probe: bool,
    costs: Costs = _PLAIN,
) -> RoundSize:
    """The next round of a fixed budget, which leaves the `least` shots that cover every term."""
    smallest = max(_LEAST_PILOT_SHOTS, _LEAST_PILOT_UNITS * costs.unit)
    if rounds_left > 1 and wants_pilot and budget >= max(5 * smallest, 1.5 * least):
        shots = min(costs.pilot_shots, max(smallest, budget // 10))
        return RoundSize(shots, False, _PILOT_EFFICIENCY * shots / budget)
    if rounds_left > 1 and wants_probe and costs.repays_a_probe(budget) and budget >= 4 * least:
        shots = _probe_shots(budget)
        return RoundSize(shots, False, _PROBE_EFFICIENCY * shots / budget)
    return RoundSize(budget, True, 1.0)


def _probe_shots(need: float) -> int:
    """A twentieth of a large need, and up to a quarter of a small one."""
    return int(min(need / 4, max(20_000, need / 20)))
