"""From a model of the variance to whole shots for each basis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._rounding import apportion, scaled_to
from ..paulis._bits import Bools, Floats, Ints
from ._candidates import Candidates
from ._greedy import covering_set
from ._matrices import Matrix
from ._models import Model

_MOST_STEPS = 40
_LEAST_SHARE = 1e-14
# Rounding is refined only when the bases that get a fraction of a shot are this share of all shots.
_ROUNDING_MATTERS = 0.003


@dataclass(frozen=True, eq=False)
class Allocator:
    """Minimises the largest of the observables' variances, each in units of its allowance."""

    candidates: Candidates
    model: Model
    targets: Matrix  # (observables, terms)
    allowances: Floats  # (observables,)

    def shares(self, start: Floats) -> tuple[Floats, Floats, float]:
        """The best shares of the shots, each observable's emphasis, and the shots needed."""
        shares = start / start.sum()
        emphasis: Floats = np.ones(len(self.allowances))
        best = (shares, emphasis, np.inf)
        velocity, loads = np.zeros_like(shares), []
        for step in range(_MOST_STEPS):
            load, push, next_emphasis = self._assess(shares, emphasis)
            best = min(best, (shares, emphasis, load), key=lambda found: found[2])
            loads.append(load)
            if step >= 4 and np.ptp(loads[-4:]) <= 1e-3 * load:
                break
            velocity = (0.7 * velocity * (velocity * push > 0) + 0.7 * push).clip(-2, 2)
            shares = np.maximum(shares * np.exp(velocity), _LEAST_SHARE)
            shares, emphasis = shares / shares.sum(), next_emphasis
        return best

    def as_given(self, shares: Floats) -> tuple[Floats, Floats, float]:
        """Like `shares`, but leaving them as they are."""
        emphasis = np.ones(len(self.allowances))
        return shares, emphasis, self._assess(shares, emphasis)[0]

    def whole_shots(self, ideal: Floats, emphasis: Floats, budget: int | None) -> Ints:
        """Cover every term, and spend exactly the budget or else what the allowances need."""
        return self._round(ideal, self._cheapest_cover(ideal, emphasis, budget), emphasis, budget)

    def refine(self, shots: Ints, emphasis: Floats) -> Ints:
        """Move these shots about, if that helps, without losing a term."""
        ideal = shots.astype(float)
        required = covering_set(self.candidates.cover, self._needed, shots > 0, ideal)
        moved = self._round(ideal + 1e-2, required, emphasis, int(shots.sum()))
        return min(shots, moved, key=lambda whole: self._assess(whole.astype(float), emphasis)[0])

    def best_subset(self, most: int) -> Ints:
        """At most so many of the candidates, which still cover every term if so few can."""
        shares, emphasis, _ = self.shares(self.candidates.shares)
        kept = self._cover_within(most, most * shares, lambda chosen: -shares[chosen].sum())
        if kept.sum() > most:
            kept = np.zeros_like(kept)
        shares = np.maximum(shares, kept * 1e-6)
        while (alive := np.count_nonzero(shares)) > most:
            ranked = np.argsort(-np.where(kept, np.inf, shares), kind="stable")
            shares[ranked[max(most, int(0.85 * alive)) :]] = 0
            for _ in range(3):
                _, push, emphasis = self._assess(shares, emphasis)
                shares = np.maximum(shares * np.exp(0.5 * push), _LEAST_SHARE * (shares > 0))
        return np.flatnonzero(shares)

    @property
    def _needed(self) -> Bools:
        needed = np.zeros(self.targets.shape[1], bool)
        needed[self.targets.indices[self.targets.data != 0]] = True
        return needed

    def _round(self, ideal: Floats, required: Bools, emphasis: Floats, budget: int | None) -> Ints:
        total = float(budget or np.maximum(ideal, required).sum())
        shots = scaled_to(total, ideal, required)
        if np.count_nonzero((ideal < 2) & (required | (ideal > 0.1))) > _ROUNDING_MATTERS * total:
            # Bases that would get part of a shot go a few at a time, so that others take over.
            for least in (0, 0, 0, 0, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4, 0.5, 0.5, 0.5, 0.5):
                shots = shots * (shots >= min(least, shots.max()))
                load, push, emphasis = self._assess(shots, emphasis)
                if budget is None:
                    total = max(required.sum(), shots.sum() * load**0.7, 1)
                shots = scaled_to(total, shots * np.exp(0.7 * push), required)
        return apportion(budget or int(np.ceil(total)), shots, required)

    def _assess(self, shots: Floats, emphasis: Floats) -> tuple[float, Floats, Floats]:
        """The worst variance over its allowance, each basis's log gain, and the next emphasis."""
        variances, gains = self.model.evaluate(shots, self.targets, emphasis / self.allowances)
        loads = np.maximum(variances / self.allowances, 1e-300)
        typical = max(float(shots @ gains / shots.sum()), 1e-300)
        emphasis = np.maximum(emphasis * np.sqrt(loads / loads.max()), 1e-9)
        push = np.log((gains / typical).clip(1e-4, 1e4))
        return float(loads.max()), push, emphasis / emphasis.max()

    def _cheapest_cover(self, ideal: Floats, emphasis: Floats, budget: int | None) -> Bools:
        def cost(required: Bools) -> float:
            shots = scaled_to(budget, ideal, required) if budget else np.maximum(ideal, required)
            return float(shots.sum()) * self._assess(shots, emphasis)[0]

        return self._cover_within(budget or len(ideal), ideal, cost)

    def _cover_within(self, most: int, ideal: Floats, cost: Callable[[Bools], float]) -> Bools:
        """The cheapest of a few covers, which build on more or fewer of the heavy bases."""
        candidates, total, needed = self.candidates, ideal.sum(), self._needed
        first = covering_set(candidates.cover, needed, ideal >= 0.6, ideal)
        if first.sum() <= most and (first & (ideal < 1)).sum() < _ROUNDING_MATTERS * total:
            return first
        covers = [first, candidates.smallest_cover]
        covers += [covering_set(candidates.cover, needed, ideal >= k, ideal) for k in (2, 8)]
        fitting = [chosen for chosen in covers if chosen.sum() <= most]
        return min(fitting, key=cost, default=candidates.smallest_cover)
