"""Column generation's restricted master problem: the current bases and their weights."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from ..schemes import MultiplicativeUpdate
from ._cpu_steps import steps_for
from ._problem import Problem

# Faster than the monotone update, but they may overshoot. So the first steps, in which new bases
# find their scale, and the last ones, which give the weights that are kept, are monotone.
_EXPONENT = 0.8
_MOMENTUM = 0.85
_MAX_LOG_STEP = 1
_MONOTONE_STEPS = 2
_MAX_GAIN_RATIO = 1e6  # Keeps the logarithm finite for a basis without gain.
_MIN_WEIGHT = 1e-16  # Smaller weights would turn denormal, which is ten times slower.
# New bases enter together and cover the same terms, so a full Newton step for each would overshoot.
_NEWTON_DAMPING = 0.4
# A basis is dropped if its fractions of its terms' coverages sum to less than this. A basis that
# alone covers some term has at least 1.
_MIN_CONTRIBUTION = 0.08
# Many negligible bases can together be most of a term's coverage; it must keep this fraction.
_MIN_COVERAGE_KEPT = 0.3
# Dropped bases still take time in each product, but removing them rebuilds the matrix.
_MAX_DROPPED_FRACTION = 0.25
_HASH_CHUNK = 2**14  # Bases hashed at a time, since hashing takes eight bytes a letter.


class Pool:
    """The bases that column generation has found so far, with their mixing weights.

    Every rank holds all bases and weights, and the covered terms of its own share of the bases.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.steps = steps_for(problem.letters, problem.memory_budget)
        self.bases = problem.letters[:0]  # (bases, qubits) uint8
        self.weights = problem.sizes[:0]  # (bases,) zero for a dropped one, until `_compact`
        self._matrix = self.steps.matrix()
        self._hash_factors = torch.randint(
            2**62, self.bases.shape[1:], generator=problem.generator(0), device=problem.device
        )
        self._hashes = self._hash_factors[:0]
        self._members = self._hash_factors[:0]  # the basis of each row of this rank's matrix

    def indices_of_new(self, bases: Tensor) -> Tensor:
        """The indices of those bases that are neither in the pool nor repeats of earlier ones."""
        hashes, places = self._hash(bases).unique(return_inverse=True)
        numbers = torch.arange(len(bases), device=bases.device)
        first = torch.full_like(hashes, len(bases)).scatter_reduce_(0, places, numbers, "amin")
        return first[~torch.isin(hashes, self._hashes[self.weights > 0])].sort().values

    def add(self, bases: Tensor, weights: Tensor) -> None:
        """Append distinct new bases with these weights."""
        self._append(bases)
        self.weights = torch.cat([self.weights, weights.clamp(min=_MIN_WEIGHT)])

    def admit(self, candidates: Tensor, coverage: Tensor) -> None:
        """Add the candidates that are new, each weighted by a damped Newton step on the cost."""
        ranks, first = self._problem.ranks, len(self._members)
        bases = candidates[self.indices_of_new(candidates)]
        self._append(bases)
        prices = self._problem.prices(coverage)
        own = [self._matrix.per_basis(values, first) for values in (prices, prices / coverage)]
        sums = prices.new_zeros((len(bases), 2))
        ranks.share(sums)[:] = torch.stack(own, 1)
        gains, curvatures = ranks.add_up(sums).T
        excess = (gains - (prices * coverage).sum()).clamp(min=0)
        weights = (_NEWTON_DAMPING * excess / curvatures).clamp(min=_MIN_WEIGHT)
        self.weights = torch.cat([self.weights, weights])

    def per_term(self, per_basis: Tensor) -> Tensor:
        """For each term, the sum of these values over the bases that cover it."""
        if self._problem.ranks.size == 1:
            return self._matrix.per_term(per_basis)
        return self._problem.ranks.add_up(self._matrix.per_term(per_basis[self._members]))

    def per_basis(self, per_term: Tensor) -> Tensor:
        """For each basis, the sum of these values over the terms that it covers."""
        own = self._matrix.per_basis(per_term)
        if self._problem.ranks.size == 1:
            return own
        sums = torch.zeros_like(self.weights)
        sums[self._members] = own
        return self._problem.ranks.add_up(sums)

    def coverage(self) -> Tensor:
        """Normalise the weights, and return the probability that a shot covers each term."""
        self.weights = self.weights / self.weights.sum()
        return self.per_term(self.weights)

    def optimise_weights(self, steps: int) -> None:
        """Lower the cost by multiplicative updates: a weight grows while its gain exceeds V."""
        floor = (self.weights > 0).float() * _MIN_WEIGHT
        weights = self.weights / self.weights.sum()
        monotone = MultiplicativeUpdate(exp=_exp)
        fast = MultiplicativeUpdate(_EXPONENT, _MOMENTUM, _MAX_LOG_STEP, exp=_exp)
        for step in range(steps):
            gains = self.per_basis(self._problem.prices(self.per_term(weights)))
            ratios = (gains / (weights * gains).sum()).clamp_(1 / _MAX_GAIN_RATIO, _MAX_GAIN_RATIO)
            update = fast if _MONOTONE_STEPS <= step < steps - _MONOTONE_STEPS else monotone
            weights = update.step(weights, _log(ratios))
            weights = torch.maximum(weights / weights.sum(), floor)
        self.weights = weights

    def drop_negligible(self) -> None:
        """Set to zero the weights of the bases that give hardly any of any term's coverage."""
        coverage = self.per_term(self.weights)
        negligible = self.weights * self.per_basis(1 / coverage) < _MIN_CONTRIBUTION
        at_risk = self.per_term(self.weights * ~negligible) < _MIN_COVERAGE_KEPT * coverage
        self.weights = self.weights * ~(negligible & (self.per_basis(at_risk.float()) == 0))
        if int((self.weights == 0).sum()) > _MAX_DROPPED_FRACTION * len(self.weights):
            self._compact()

    def _hash(self, bases: Tensor) -> Tensor:
        """A random linear hash of each basis, since numbers sort much faster than rows."""
        return torch.cat(
            [(chunk * self._hash_factors).sum(1) for chunk in bases.split(_HASH_CHUNK)]
        )

    def _append(self, bases: Tensor) -> None:
        ranks = self._problem.ranks
        members = ranks.share(len(self.bases) + torch.arange(len(bases), device=bases.device))
        self._matrix.append(ranks.share(bases))
        self._members = torch.cat([self._members, members])
        self.bases = torch.cat([self.bases, bases])
        self._hashes = torch.cat([self._hashes, self._hash(bases)])

    def _compact(self) -> None:
        """Remove the dropped bases."""
        is_alive = self.weights > 0
        alive, kept = is_alive.nonzero()[:, 0], is_alive[self._members].nonzero()[:, 0]
        self._matrix.keep(kept)
        self._members = (is_alive.cumsum(0) - 1)[self._members[kept]]
        self.bases, self._hashes = self.bases[alive], self._hashes[alive]
        self.weights = self.weights[alive]


# torch shares even a short `exp` or `log` among its threads, which then spin for milliseconds on
# the cores that the next product needs. These forms stay on one thread far longer.
def _exp(values: Tensor) -> Tensor:
    return torch.exp2(values / math.log(2))


def _log(values: Tensor) -> Tensor:
    return torch.xlogy(torch.ones_like(values), values)
