"""Fits a plan's shots to rows of a few sizes, and finds the three sizes that take fewest rows.

A plan gives each basis shots in proportion to its standard deviation. So with `fitted` shots in
place of `wanted`, the variance is sum(wanted^2 / fitted) / sum(wanted) of what was planned.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._experiment import RowLimits, RowSizes, row_counts
from .._rounding import apportion
from ..paulis import Ints

_WASTE = 0.01  # The share of the shots that may be lost to the size of the smallest row.
# The most that a fit adds to variance times shots. The promise is 5%, and the rest is a margin
# for plans whose shots are only nearly in proportion to the standard deviations.
MOST_EXCESS = 0.04
# A basis is rounded to rows of a size once it fills this many. The first gives the fewest rows,
# and the last leaves only the rounding to the smallest row.
_ROWS_TO_FILL = (1.5, 3, 6, 12, math.inf)
# Twenty more rows are worth 1% of the shots: a small plan is fitted closely, a molecule coarsely.
EXCESS_PER_ROW = 5e-4
# A plan for a precision aims 5% below its variance, and a fit may use up a fifth of that margin.
_MOST_VARIANCE = 1.01
_LEAST_TOP_UP = 1.002  # Keeps the steps toward a precision few.
_LEAST_PAIRS = 32  # A twirled state's shots are spread over at least this many pairs of rows.


@dataclass(frozen=True)
class WantedShots:
    """The shots that a plan wants. Unless something is fixed, they are for a precision."""

    shots: Ints  # (bases,) all positive
    fixed_total: bool = False
    fixed_counts: bool = False
    starts: tuple[int, ...] = (0,)  # where the bases of each of the round's experiments start
    least_rows: Ints | None = None  # (bases,) of the smallest size; None for one each

    @property
    def experiments(self) -> list[Ints]:
        """The shots of each."""
        return np.split(self.shots, self.starts[1:])


def choose_row_sizes(
    all_wanted: Sequence[WantedShots], limits: RowLimits, *, paired: bool
) -> RowSizes:
    """Up to three row sizes. If `paired`, every row will have a twin, as twirling needs."""
    if not paired:
        return _choose(all_wanted, limits.step, limits.most_shots)
    pairs = [in_pairs(one) for one in all_wanted]
    return _choose(pairs, limits.step, largest_paired_row(pairs, limits))


def largest_paired_row(all_pairs: Sequence[WantedShots], limits: RowLimits) -> int:
    """The largest size that leaves the readout twirl enough different flips."""
    largest = max(int(own.sum()) for one in all_pairs for own in one.experiments) // _LEAST_PAIRS
    return min(limits.most_shots, max(largest, limits.step))


def fit_to_rows(wanted: WantedShots, sizes: RowSizes, *, paired: bool) -> Ints:
    """Nearby counts that take few rows, and keep the wanted total or else the variance."""
    if not sizes:
        return wanted.shots
    return 2 * _cheapest_fit(in_pairs(wanted), sizes) if paired else _cheapest_fit(wanted, sizes)


def in_pairs(wanted: WantedShots) -> WantedShots:
    """Counted in pairs of shots. Odd counts are rounded up, unless that breaks a budget."""
    pairs = (wanted.shots + 1) // 2
    if wanted.fixed_total and (wanted.shots % 2).any():
        total = max(int(wanted.shots.sum()) // 2, len(pairs))
        pairs = apportion(total, wanted.shots, np.ones(len(pairs), bool))
    return replace(wanted, shots=pairs)


def _choose(all_wanted: Sequence[WantedShots], step: int, most: int) -> RowSizes:
    """The sizes that give the fewest rows, as multiples of `step` where the budgets allow."""
    counts = np.concatenate([wanted.shots for wanted in all_wanted])
    distinct = np.unique(counts)[::-1]
    if len(distinct) <= 3 and distinct[0] <= most and not (distinct % step).any():
        return tuple(distinct.tolist())
    unit = _smallest_row(all_wanted, step, most)
    values, repeats = np.unique(np.ceil(counts / unit), return_counts=True)
    top = max(1, min(most // unit, int(values[-1])))
    sizes = np.unique(np.geomspace(1, top, 24).round().astype(int))

    def rows(pair: tuple[int, int]) -> float:
        middle, large = pair
        filled = values / _ROWS_TO_FILL[0]
        size = np.select([filled >= large, filled >= middle], [large, middle], 1)
        left_over = len(all_wanted) * (large / middle + middle) / 2
        return float(repeats @ (values / size) + left_over)

    middle, large = min(itertools.combinations_with_replacement(sizes.tolist(), 2), key=rows)
    return tuple(sorted({unit, unit * middle, unit * large}, reverse=True))


def _cheapest_fit(wanted: WantedShots, sizes: RowSizes) -> Ints:
    """Tries ever finer fits, until the rows that they add cost more than the shots they save."""
    if wanted.fixed_counts or np.isin(wanted.shots, sizes).all():
        return wanted.shots
    best, best_price = wanted.shots, math.inf
    for rows_to_fill in _ROWS_TO_FILL:
        fitted = _fit(wanted, sizes, rows_to_fill)
        excess = excess_of(wanted, fitted)
        # `choose_row_sizes` has made sure of the finest fit, as far as the provider's step allows.
        if excess > MOST_EXCESS and (rows_to_fill < math.inf or best_price < math.inf):
            continue
        price = excess + EXCESS_PER_ROW * row_counts(fitted, sizes).sum()
        if price >= best_price:
            break
        best, best_price = fitted, price
    return best


def fit_to_size(wanted: WantedShots, size: int) -> Ints:
    """Nearby counts in rows of one size. A fixed total must be enough for the least rows."""
    return _fit(wanted, (size,), math.inf)


def _fit(wanted: WantedShots, sizes: RowSizes, rows_to_fill: float) -> Ints:
    """Rounding adds variance, which more shots make up for unless the total is fixed."""
    shots, unit = wanted.shots, sizes[-1]
    least = np.ones(len(shots), np.int64) if wanted.least_rows is None else wanted.least_rows
    if wanted.fixed_total:
        return _round_to_rows(int(shots.sum()) // unit, shots, least, sizes, rows_to_fill)
    units = math.ceil(np.maximum(shots / unit, least).sum())
    while True:
        fitted = _round_to_rows(units, shots, least, sizes, rows_to_fill)
        if (shortfall := _relative_variance(shots, fitted) / _MOST_VARIANCE) <= 1:
            return fitted
        units = math.ceil(units * max(shortfall, _LEAST_TOP_UP))


def _round_to_rows(
    units: int, wanted: Ints, least: Ints, sizes: RowSizes, rows_to_fill: float
) -> Ints:
    """Share out the shots of `units` smallest rows, in larger rows where a basis fills enough."""
    everyone = np.ones(len(wanted), bool)
    fitted = sizes[-1] * apportion(units, wanted, least)
    placed, left_over = ~everyone, 0
    for size in sizes[:-1]:
        group = ~placed & (fitted >= rows_to_fill * size)
        if group.any():
            rows, rest = divmod(int(fitted[group].sum()), size)
            fitted[group] = size * apportion(rows, fitted[group], everyone[group])
            placed, left_over = placed | group, left_over + rest
    fitted[fitted.argmax()] += left_over
    return fitted


def _relative_variance(wanted: Ints, fitted: Ints) -> float:
    return float((wanted * (wanted / fitted)).sum() / wanted.sum(dtype=float))


def excess_of(wanted: WantedShots, fitted: Ints) -> float:
    """What a fit adds to variance times shots. Precision beyond what was asked earns nothing."""
    variance = max(_relative_variance(wanted.shots, fitted), 1)
    return variance * float(fitted.sum() / wanted.shots.sum()) - 1


def _smallest_row(all_wanted: Sequence[WantedShots], step: int, most: int) -> int:
    """The largest size that wastes little of anyone's shots, and divides what is fixed.

    Rows of one shot fit any counts exactly. But a provider that has a step would round them up
    to it, so there the step is the finest row.
    """
    fixed = [int(one.shots.sum()) for one in all_wanted if one.fixed_total]
    fixed += [int(np.gcd.reduce(one.shots)) for one in all_wanted if one.fixed_counts]
    divisor = math.gcd(*fixed)
    most = min([most, *(int(one.shots.mean()) for one in all_wanted if one.fixed_total)])
    if totals := [int(one.shots.sum()) for one in all_wanted if not one.fixed_total]:
        # Each of these is rounded up to whole rows, by half a row on average.
        most = min(most, max(step, int(4 * _WASTE * np.mean(totals))))
    sizes = [size for size in range(1, min(most, 256) + 1) if divisor % size == 0]
    sizes += [
        size for size in (500, 512, 1000, 1024, 2000, 2048) if size <= most and not divisor % size
    ]
    sizes = [size for size in sizes if size % step == 0] or sizes
    suitable = sizes[:1]
    for size in sizes[1:]:
        if size < 1.25 * suitable[-1]:
            continue
        if any(_rounding_waste(wanted.shots, size) > _WASTE for wanted in all_wanted):
            break
        suitable.append(size)
    rounded = [wanted for wanted in all_wanted if not wanted.fixed_counts]
    for size in suitable[:0:-1]:
        if all(excess_of(one, fit_to_size(one, size)) <= MOST_EXCESS for one in rounded):
            return size
    return suitable[0]


def _rounding_waste(shots: Ints, size: int) -> float:
    """A quick estimate of what rounding each count to the nearest rows of this size costs."""
    rounded = size * np.maximum(np.rint(shots / size), 1)
    return float(np.sum((rounded - shots) ** 2 / rounded) / shots.sum())
