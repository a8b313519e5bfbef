"""All rows of a job share one shot count, so a basis's shots are made of rows of three sizes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._rounding import apportion
from ..paulis._bits import Ints

_WASTE = 0.01  # The share of the shots that may be lost to the size of the smallest row.
_WORTH_A_ROW = 1.5  # A basis is rounded to rows of a size once it fills this many.


@dataclass(frozen=True)
class Demand:
    shots: Ints  # (bases,) all positive
    fixed_total: bool = False
    fixed_counts: bool = False


def choose_tiers(demands: Sequence[Demand], step: int, most: int) -> tuple[int, ...]:
    """Up to three row sizes, largest first, as multiples of `step` where the budgets allow."""
    counts = np.concatenate([demand.shots for demand in demands])
    distinct = np.unique(counts)[::-1]
    if len(distinct) <= 3 and distinct[0] <= most and not (distinct % step).any():
        return tuple(distinct.tolist())
    unit = _smallest_row(demands, step, most)
    values, repeats = np.unique(np.ceil(counts / unit), return_counts=True)
    top = max(1, min(most // unit, int(values[-1])))
    sizes = np.unique(np.geomspace(1, top, 24).round().astype(int))

    def rows(pair: tuple[int, int]) -> float:
        middle, large = pair
        size = np.select(
            [values >= _WORTH_A_ROW * large, values >= _WORTH_A_ROW * middle], [large, middle], 1
        )
        left_over = len(demands) * (large / middle + middle) / 2
        return float(repeats @ (values / size) + left_over)

    middle, large = min(itertools.combinations_with_replacement(sizes.tolist(), 2), key=rows)
    return tuple(sorted({unit, unit * middle, unit * large}, reverse=True))


def fit_to_tiers(demand: Demand, tiers: tuple[int, ...]) -> Ints:
    """Nearby counts that take few rows."""
    shots, unit = demand.shots, tiers[-1]
    if demand.fixed_counts or np.isin(shots, tiers).all():
        return shots
    everyone = np.ones(len(shots), bool)
    total = (
        shots.sum() // unit if demand.fixed_total else math.ceil(np.maximum(shots / unit, 1).sum())
    )
    fitted = unit * apportion(int(total), shots, everyone)
    placed, left_over = ~everyone, 0
    for size in tiers[:-1]:
        group = ~placed & (fitted >= _WORTH_A_ROW * size)
        rows, rest = divmod(int(fitted[group].sum()), size)
        fitted[group] = size * apportion(rows, fitted[group], everyone[group])
        placed, left_over = placed | group, left_over + rest
    fitted[fitted.argmax()] += left_over
    return fitted


def rows_of(shots: Ints, tiers: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The basis and the shots of each row, basis by basis."""
    rest, numbers = shots.copy(), np.zeros((len(shots), len(tiers)), np.int64)
    for place, size in enumerate(tiers):
        numbers[:, place], rest = np.divmod(rest, size)
    # Filling from the top can take more rows than one smaller size alone.
    for place, size in enumerate(tiers):
        better = (shots % size == 0) & ((shots // size < numbers.sum(axis=1)) | (rest > 0))
        numbers[better], rest[better] = 0, 0
        numbers[better, place] = shots[better] // size
    bases = np.repeat(np.arange(len(shots)), numbers.sum(axis=1))
    return bases, np.repeat(np.tile(tiers, len(shots)), numbers.ravel())


def _smallest_row(demands: Sequence[Demand], step: int, most: int) -> int:
    """The largest size that wastes little of any demand, and divides what is fixed."""
    fixed = [int(one.shots.sum()) for one in demands if one.fixed_total]
    fixed += [int(np.gcd.reduce(one.shots)) for one in demands if one.fixed_counts]
    divisor = math.gcd(*fixed)
    most = min([most, *(int(one.shots.mean()) for one in demands if one.fixed_total)])
    if totals := [int(one.shots.sum()) for one in demands if not one.fixed_total]:
        # Each of these is rounded up to whole rows, by half a row on average.
        most = min(most, max(step, int(4 * _WASTE * np.mean(totals))))
    sizes = [size for size in range(1, min(most, 256) + 1) if divisor % size == 0]
    sizes += [
        size for size in (500, 512, 1000, 1024, 2000, 2048) if size <= most and not divisor % size
    ]
    sizes = [size for size in sizes if size % step == 0] or sizes
    best = sizes[0]
    for size in sizes[1:]:
        if size < 1.25 * best:
            continue
        for demand in demands:
            rounded = size * np.maximum(np.rint(demand.shots / size), 1)
            if np.sum((rounded - demand.shots) ** 2 / rounded) > _WASTE * demand.shots.sum():
                return best
        best = size
    return best
