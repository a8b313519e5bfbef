"""Looks for bases whose gain, the summed prices of the terms that they cover, exceeds the cost."""

import torch
from torch import Tensor

from ..paulis._strings import IDENTITY
from ._index import CoverIndex
from ._pool import Pool
from ._problem import Problem, one_hot

_MOST_MOVES = 10


class Search:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem = problem
        self._generator = problem.generator(seed + problem.ranks.rank)
        self._one_hot = one_hot(problem.letters).flatten(1).float()

    def propose(self, pool: Pool, coverage: Tensor, count: int) -> Tensor:
        """Climb from this rank's share of `count` starts: a basis with one term written over it."""
        count = -(-count // self._problem.ranks.size)
        prices = (self._problem.sizes / coverage).square()
        # Price alone would favour tiny terms, whose bases hardly matter to the cost.
        guests = self._problem.letters[self._draw(prices * coverage**0.7, count)]
        hosts = pool.bases[self._draw(pool.weights**0.8, count)]
        bases = torch.where(guests == IDENTITY, hosts, guests)
        gains = prices.new_zeros(count)
        active = torch.arange(count, device=bases.device)
        for _ in range(_MOST_MOVES):
            chunks = pool.index.chunks(active)
            active = torch.cat([self._move(pool.index, bases, gains, c, prices) for c in chunks])
            if not len(active):
                break
        return bases[gains > (prices * coverage).sum()]

    def _draw(self, chances: Tensor, count: int) -> Tensor:
        edges = chances.double().cumsum(0)
        points = torch.rand(
            count, generator=self._generator, device=edges.device, dtype=edges.dtype
        )
        return torch.searchsorted(edges, points * edges[-1]).clamp_(max=len(edges) - 1)

    def _move(
        self, index: CoverIndex, bases: Tensor, gains: Tensor, rows: Tensor, prices: Tensor
    ) -> Tensor:
        """Make the best one-qubit change to these rows in place; return those that changed."""
        current = bases[rows]
        covered, near = index.covered_and_near(current)
        lost = covered.add_up(self._one_hot, prices).view(len(rows), -1, 3).sum(2, keepdim=True)
        # A near term that differs from the basis on a qubit differs only there.
        won = near.add_up(self._one_hot, prices).view(len(rows), -1, 3)
        change, choice = (won - lost).masked_fill_(one_hot(current), 0).flatten(1).max(1)
        gains[rows] = covered.add_up(prices[:, None])[:, 0] + change
        improves = change > 1e-5 * gains[rows]
        rows, choice = rows[improves], choice[improves]
        bases[rows, choice // 3] = (choice % 3).to(torch.uint8)
        return rows
