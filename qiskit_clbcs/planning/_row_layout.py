"""Lays a round's shots out in rows, for the lowest bill.

All rows of a job share one shot count, and a job costs as much as thousands of shots. So one size
is the rule. Under twirling, the rows must also hold enough randomisations for an error bar.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._experiment import RowLimits, RowSizes, row_counts
from ..paulis import Ints
from ._row_sizes import (
    EXCESS_PER_ROW,
    MOST_EXCESS,
    WantedShots,
    choose_row_sizes,
    excess_of,
    fit_to_rows,
    fit_to_size,
    in_pairs,
    largest_paired_row,
)

# In shots. No charge for a row is documented, but each has to be built, sent and loaded.
_ROW_CHARGE = 3
# A total with no good divisor leaves only tiny rows. Past this many, more jobs are considered.
_MANY_ROWS = 5000
_TINY_ROW = 8
_SIZE_RATIO = 1.25  # between the sizes that are tried
# Randomisations in a round, and in each of its weighty bases. The first gives both folds an error
# bar. The others are for when the user's twirling makes that too dear.
_MANY, _FEW, _TWO, _ONE = (64, 4), (16, 2), (0, 2), (0, 1)
_MOST_GROWTH_FOR_MANY = 3  # times the shots that the precision takes
_WEIGHTY_SHARE = 0.85  # The bases that hold this much of an experiment's shots are weighty.
# A twirled row is slower to prepare than a plain one, so more waste is allowed to save rows.
_MOST_TWIRLED_EXCESS = 0.15


@dataclass(frozen=True, eq=False)
class RowLayout:
    """The row sizes of a round, and the shots of each of its states in whole rows."""

    sizes: RowSizes
    shots: list[Ints]
    twirl_shots: int = 0  # those of one randomisation; 0 without twirling


def lay_out_rows(
    all_wanted: Sequence[WantedShots], limits: RowLimits, *, paired: bool, most_twirl_shots: float
) -> RowLayout:
    """If `paired`, every row will have a twin, as the readout twirl needs."""
    search = _Search([in_pairs(one) if paired else one for one in all_wanted], limits, 1 + paired)
    if limits.twirling is not None:
        return search.twirled(most_twirl_shots)
    single = search.in_one_size() if limits.job_charge else None
    if single is not None and not search.is_awkward(single):
        return single
    sizes = choose_row_sizes(all_wanted, limits, paired=paired)
    tiered = RowLayout(sizes, [fit_to_rows(one, sizes, paired=paired) for one in all_wanted])
    return tiered if single is None else min(single, tiered, key=search.price)


@dataclass(frozen=True, eq=False)
class _Search:
    """Tries the sizes that a round's rows could have."""

    wanted: Sequence[WantedShots]  # in pairs, if rows have twins
    limits: RowLimits
    twins: int  # 2 if they have, and else 1

    def in_one_size(self) -> RowLayout | None:
        """None if no one size keeps what is fixed and wastes little."""
        step, exact = self.limits.step, self._common_divisor()
        sizes = [size for size in self._sizes() if exact % size == 0 and size % step == 0]
        layouts = (self._fitted(size, 0, None) for size in sizes)
        fitting = [one for one in layouts if one and self._excess(one) <= MOST_EXCESS]
        return min(fitting, key=self.price, default=None)

    def is_awkward(self, layout: RowLayout) -> bool:
        """Whether a limit or a fixed total makes one size a poor choice."""
        (size,), (rows,) = layout.sizes, self._rows(layout).tolist()
        is_tiny = size < _TINY_ROW and rows > _MANY_ROWS * len(self.wanted)
        return bool(is_tiny or rows > self.limits.rows_per_job)

    def twirled(self, most_twirl_shots: float) -> RowLayout:
        """Always of one size, whose shots the sampler runs as they are asked for."""
        choices = list(self._twirled_sizes(most_twirl_shots))
        has_budget = any(one.fixed_total for one in self.wanted)
        for clusters in (_MANY, _FEW, _TWO, _ONE) if has_budget else (_MANY, _FEW):
            found = [one for choice in choices if (one := self._fitted(*choice, clusters))]
            if clusters == _MANY:
                found = [one for one in found if self._growth(one) <= _MOST_GROWTH_FOR_MANY]
            frugal = [one for one in found if self._excess(one) <= _MOST_TWIRLED_EXCESS]
            may_waste = not has_budget or clusters in (_TWO, _ONE)
            if fitting := frugal or (found if may_waste else []):
                return min(fitting, key=self.price)
        raise ValueError(
            f"The sampler's twirling takes {self.limits.step:,} shots a basis at a time, and "
            "default_shots is too few for that. Raise it, or twirl in fewer shots."
        )

    def price(self, layout: RowLayout) -> float:
        """In shots: the jobs, the rows, and what the fit wastes."""
        limits, rows = self.limits, self._rows(layout)
        total = self.twins * sum(int(one.shots.sum()) for one in self.wanted)
        jobs = np.ceil(rows / [limits.rows_in_a_job(size) for size in layout.sizes]).sum()
        waste = sum(
            self.twins * one.shots.sum() * excess_of(one, shots // self.twins)
            for one, shots in zip(self.wanted, layout.shots, strict=True)
        )
        per_row = layout.sizes[0] / layout.twirl_shots if layout.twirl_shots else 1
        circuits = rows.sum() * (1 + per_row) / 2  # Half the charge is for each randomisation.
        row_charge = _ROW_CHARGE if limits.job_charge else EXCESS_PER_ROW * total / len(self.wanted)
        # A budget is spent to the last shot, unless that costs more than a job would.
        is_inexact = layout.twirl_shots and self._common_divisor() % layout.sizes[0]
        return float(limits.job_charge * (jobs + bool(is_inexact)) + waste + row_charge * circuits)

    def _fitted(
        self, size: int, twirl_shots: int, clusters: tuple[int, int] | None
    ) -> RowLayout | None:
        """None if a budget is too small for rows of this size."""
        fitted = []
        for one in self.wanted:
            least: Ints = np.ones(len(one.shots), np.int64)
            if clusters and twirl_shots > 1:
                least = -(-_least_clusters(one, *clusters) // (size // twirl_shots))
            if one.fixed_total and size * least.sum() > one.shots.sum():
                return None
            fitted.append(self.twins * fit_to_size(replace(one, least_rows=least), size))
        return RowLayout((size,), fitted, twirl_shots)

    def _sizes(self) -> list[int]:
        """Multiples of the step in a geometric series, and the divisors of what is fixed."""
        step, most = self.limits.step, self.limits.most_shots
        if self.twins > 1:
            most = largest_paired_row(self.wanted, self.limits)
        top = max(1, min(most, max(int(one.shots.max()) for one in self.wanted) + step - 1) // step)
        count = 1 + math.ceil(math.log(top, _SIZE_RATIO))
        sizes = step * np.geomspace(1, top, count).round().astype(np.int64)
        if exact := self._common_divisor():
            multiples = step * np.arange(1, top + 1)
            sizes = np.append(sizes, multiples[exact % multiples == 0])
        return [int(size) for size in np.unique(sizes)]

    def _twirled_sizes(self, most_twirl_shots: float) -> Iterator[tuple[int, int]]:
        """Each size of a row, with the shots of one of its randomisations."""
        twirling, step = self.limits.twirling, self.limits.step
        assert twirling is not None
        for size in self._sizes():
            if twirling.shots:
                yield size, twirling.shots
            elif twirling.randomisations:
                shots = size // twirling.randomisations
                if shots <= most_twirl_shots or size == step:
                    yield size, shots
            else:
                most = int(min(size, most_twirl_shots))
                yield size, next(shots for shots in range(most, 0, -1) if size % shots == 0)

    def _common_divisor(self) -> int:
        """The largest size that keeps all that is fixed exactly; 0 if nothing is."""
        fixed = [int(one.shots.sum()) for one in self.wanted if one.fixed_total]
        fixed += [int(np.gcd.reduce(one.shots)) for one in self.wanted if one.fixed_counts]
        return math.gcd(*fixed)

    def _excess(self, layout: RowLayout) -> float:
        """The most that it adds to any state's shots for its variance."""
        pairs = zip(self.wanted, layout.shots, strict=True)
        return max(excess_of(one, shots // self.twins) for one, shots in pairs)

    def _growth(self, layout: RowLayout) -> float:
        """Its shots over those that are wanted."""
        wanted = self.twins * sum(int(one.shots.sum()) for one in self.wanted)
        return sum(int(shots.sum()) for shots in layout.shots) / wanted

    def _rows(self, layout: RowLayout) -> Ints:
        """(sizes,) the rows of each."""
        counts = row_counts(np.concatenate(layout.shots) // self.twins, layout.sizes)
        return np.asarray(self.twins * counts.sum(axis=0))


def _least_clusters(wanted: WantedShots, in_all: int, in_a_basis: int) -> Ints:
    """(bases,) A light basis may have one, since the weighty ones show what twirls add."""
    least = []
    for shots in wanted.experiments:
        order = np.argsort(-shots, kind="stable")
        is_weighty = np.empty(len(shots), bool)
        is_weighty[order] = np.cumsum(shots[order]) - shots[order] < _WEIGHTY_SHARE * shots.sum()
        own = in_all * max(shots.sum() / wanted.shots.sum(), 1 / 4) * shots / shots.sum()
        least.append(np.where(is_weighty, np.maximum(np.ceil(own), in_a_basis), 1))
    return np.concatenate(least).astype(np.int64)
