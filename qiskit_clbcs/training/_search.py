"""Column generation's pricing step: a local search for bases that would lower the cost.

A basis lowers the cost if its *gain*, the sum of the prices of the terms that it covers, exceeds
the cost. The search starts from many bases at once, and changes one qubit of each at a time.
"""

import torch
from torch import Tensor

from ..paulis import IDENTITY
from ._cpu_steps import steps_for
from ._pool import Pool
from ._problem import Problem
from ._steps import Steps

# A start is a basis of the pool with one term written over it. The term is drawn by its price times
# this power of its coverage: price alone would favour tiny terms, which hardly matter to the cost.
_COVERAGE_EXPONENT = 0.7
_WEIGHT_EXPONENT = 0.8  # The basis is drawn by this power of its weight, to vary the starts.
_MAX_MOVES = 10  # A start is near a good basis already, and the next round can go on from there.
# Most covering pairs are of cheap terms. In a large problem, the terms priced below this fraction
# of the cost are sampled: few pairs remain, a gain stays right on average, and moves cost less.
_CHEAP_PRICE = 0.01
_MAX_TERMS_UNSAMPLED = 20_000
_MAX_SAMPLED_MOVES = 20


class Search:
    """Proposes new bases for the pool. Each rank searches from random starts of its own."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem = problem
        self._generator = problem.generator(seed + problem.ranks.rank)

    def propose(self, pool: Pool, coverage: Tensor, count: int) -> Tensor:
        """The bases with a gain above the cost, found from this rank's share of `count` starts."""
        prices = self._problem.prices(coverage)
        cost = (prices * coverage).sum()
        bases = self._starts(pool, prices, coverage, -(-count // self._problem.ranks.size))
        if len(prices) > _MAX_TERMS_UNSAMPLED:
            steps, prices = self._sample_terms(prices, cost)
            bases, gains = steps.climb(bases, prices, _MAX_SAMPLED_MOVES)
        else:
            bases, gains = pool.steps.climb(bases, prices, _MAX_MOVES)
        return bases[gains > cost]

    def _starts(self, pool: Pool, prices: Tensor, coverage: Tensor, count: int) -> Tensor:
        """(count, qubits) bases of the pool, each changed so that it covers one drawn term."""
        terms = self._problem.letters[self._draw(prices * coverage**_COVERAGE_EXPONENT, count)]
        bases = pool.bases[self._draw(pool.weights**_WEIGHT_EXPONENT, count)]
        return torch.where(terms == IDENTITY, bases, terms)

    def _sample_terms(self, prices: Tensor, cost: Tensor) -> tuple[Steps, Tensor]:
        """Keep each cheap term with a probability p, and divide its price by p."""
        kept = self._uniform(len(prices)) * _CHEAP_PRICE * cost < prices
        kept[0] = True  # The steps need a term.
        steps = steps_for(self._problem.letters[kept], self._problem.memory_budget)
        return steps, prices[kept].clamp(min=_CHEAP_PRICE * cost)

    def _draw(self, weights: Tensor, count: int) -> Tensor:
        """Indices, drawn with replacement in proportion to these weights."""
        # Summed on the host: CUDA may refuse this when deterministic algorithms are asked for.
        edges = weights.cpu().double().cumsum(0).to(weights.device)
        points = self._uniform(count) * edges[-1]
        return torch.searchsorted(edges, points).clamp_(max=len(edges) - 1)

    def _uniform(self, count: int) -> Tensor:
        device = self._problem.device
        return torch.rand(count, generator=self._generator, device=device, dtype=torch.float64)
