"""Column generation: weigh the current bases, look for better ones, and repeat."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from ..paulis import Paulis, Terms
from ..schemes import CompositeScheme, first_fit, likeliest_bases
from ._cpu_steps import steps_for
from ._monitor import Monitor
from ._pool import Pool
from ._problem import Problem
from ._search import Search

_WEIGHT_STEPS = 16  # The weights need not converge, since the next round changes the bases.
_ROUNDS_TO_JUDGE = 3  # The search is random, so one poor round does not show convergence.
_INSERTION_TERMS = 16384  # First bases are filled up with the largest terms only.
# Past this, one basis a term is too many to start with, and terms are grouped first.
_MAX_SEEDS = 20_000
# The search gets more starts for more terms, until fresh prices help more than further starts.
_MIN_STARTS = 300
_TERMS_PER_START = 4
_MAX_STARTS = 5000
_TERMS_PER_START_AT_SCALE = 24  # This many starts take about as long as the weights do.

Start = tuple[Tensor, Tensor]  # weights (K,) and bases (K, qubits)


def run_columns(
    problem: Problem, monitor: Monitor, start: Start | None, tolerance: float, seed: int
) -> None:
    """Add bases until a few rounds lower the cost by less than `tolerance`, or time is up.

    The result is the best scheme that `monitor` has recorded.
    """
    pool = first_pool(problem, start)
    search = Search(problem, seed)
    terms = len(problem.sizes)
    most_starts = max(_MAX_STARTS, terms // _TERMS_PER_START_AT_SCALE)
    starts = min(_MIN_STARTS + terms // _TERMS_PER_START, most_starts)
    costs: list[float] = []
    round_began = monitor.seconds()
    while True:
        pool.optimise_weights(_WEIGHT_STEPS)
        pool.drop_negligible()
        coverage = pool.coverage()
        costs.append(problem.cost(coverage))
        monitor.record(costs[-1], pool.weights, pool.bases)
        recent, earlier = costs[-_ROUNDS_TO_JUDGE:], costs[:-_ROUNDS_TO_JUDGE]
        if earlier and min(recent) > min(earlier) * (1 - tolerance):
            return
        now = monitor.seconds()
        if 2 * now - round_began > monitor.time_limit:  # Another such round would end too late.
            return
        round_began = now
        pool.admit(problem.ranks.collect(search.propose(pool, coverage, starts)), coverage)


def start_from(scheme: CompositeScheme, terms: Terms, problem: Problem) -> Start:
    """An earlier scheme as a start: the likeliest basis of each sub-scheme, with its weight."""
    letters = likeliest_bases(scheme).letters()[:, terms.qubits]
    return problem.tensor(scheme.weights, torch.float32), problem.tensor(letters, torch.uint8)


def first_pool(problem: Problem, start: Start | None) -> Pool:
    """The given bases, and a new one for each term that they leave uncovered."""
    pool = Pool(problem)
    if start is not None:
        _add_distinct(pool, *start)
    uncovered = pool.per_term(pool.weights) == 0
    if not uncovered.any():
        return pool
    seeds, sizes = problem.letters[uncovered], problem.sizes[uncovered]
    if len(seeds) > _MAX_SEEDS:
        seeds, sizes = _sorted_insertion(problem, seeds, sizes)
    fillers = steps_for(problem.letters[:_INSERTION_TERMS], problem.memory_budget)
    bases = fillers.completed(problem.ranks.share(seeds))
    weights = problem.ranks.share(sizes) / problem.sizes.sum()
    _add_distinct(pool, problem.ranks.collect(weights), problem.ranks.collect(bases))
    return pool


def _add_distinct(pool: Pool, weights: Tensor, bases: Tensor) -> None:
    distinct = pool.indices_of_new(bases)
    pool.add(bases[distinct], weights[distinct])


def _sorted_insertion(problem: Problem, letters: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """Partial bases that cover these terms, and the size of each group. Sequential by nature."""
    groups, partial = first_fit(Paulis.from_letters(letters.cpu().numpy()))
    # Summed on the host: CUDA refuses a weighted count when deterministic algorithms are asked for.
    squares = problem.tensor(np.bincount(groups, sizes.square().cpu().numpy()), torch.float32)
    return problem.tensor(partial.letters(), torch.uint8), squares.sqrt()
