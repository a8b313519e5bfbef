"""Fits a finished scheme into a few soft sub-schemes, from many starts at once.

With few sub-schemes the cost has many local minima, and the heaviest bases lead to a poor one.
"""

from __future__ import annotations

import torch
from torch import Tensor

from ._monitor import Monitor
from ._problem import Problem, one_hot

_MOST_PAIRS = 2**21  # of a term and a sub-scheme, over all starts
_BYTES_PER_PAIR = 16
_MOST_STARTS = 32
# Steps and learning rate. After each stage the better quarter of the starts goes on.
_STAGES = ((200, 0.15), (200, 0.15), (300, 0.1))
_WEIGHT_RATE = 0.3  # as a fraction of the letters' learning rate
_BETAS = (0.9, 0.97)  # The first gradients are huge, and a longer memory of them would stall it.
# How much a start's logits favour the letters of its bases. The starts take these in turn.
_SHARPNESS = (1.5, 0.3)
_SHARPNESS_OF_HEAVIEST = 3.0
_MIN_LOG = -30.0  # Keeps denormal floats, which are ten times slower, out of the products.


def affordable_starts(problem: Problem, count: int) -> int:
    """For `count` sub-schemes. It is 0 if even one takes too much work or memory."""
    pairs = min(_MOST_PAIRS, problem.memory_budget // _BYTES_PER_PAIR)
    return min(pairs // (count * len(problem.sizes)), _MOST_STARTS)


def squeeze(
    problem: Problem, monitor: Monitor, weights: Tensor, letters: Tensor, count: int, seed: int
) -> None:
    """From (K,) falling weights and (K, qubits, 3) probabilities. `monitor` gets the result."""
    logits = _starts(problem, weights, letters, count, seed)
    table = one_hot(problem.letters).flatten(1).float()
    _record_and_rank(problem, monitor, table, logits)
    for steps, rate in _STAGES:
        rates = rate * _WEIGHT_RATE, rate
        groups = [{"params": [one], "lr": own} for one, own in zip(logits, rates, strict=True)]
        optimiser = torch.optim.Adam(groups, rate, _BETAS, eps=1e-12, fused=True)
        for _ in range(steps):
            if monitor.out_of_time():
                break
            _, logits[0].grad, logits[1].grad = _evaluate(problem, table, *logits)
            optimiser.step()
        ranked = _record_and_rank(problem, monitor, table, logits)
        logits = [one[: max(1, len(one) // 4)] for one in ranked]


def _starts(
    problem: Problem, weights: Tensor, letters: Tensor, count: int, seed: int
) -> list[Tensor]:
    """(starts, count) and (starts, count, qubits, 3) logits: the heaviest, then random draws."""
    starts = affordable_starts(problem, count)
    chosen = weights.expand(starts, -1).multinomial(count, generator=problem.generator(seed))
    chosen[0] = torch.arange(count, device=problem.device)
    sharpness = weights.new_tensor([_SHARPNESS_OF_HEAVIEST, *_SHARPNESS * starts])[:starts]
    of_weights = weights.new_zeros((starts, count))
    of_weights[0] = weights[:count].log()
    return [of_weights, letters[chosen] * sharpness[:, None, None, None]]


def _evaluate(
    problem: Problem, table: Tensor, of_weights: Tensor, of_letters: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Each start's log cost, and its gradients in the logits."""
    weights, letters = of_weights.log_softmax(1), of_letters.log_softmax(3)
    # (starts, count, terms): the log probability to pick a sub-scheme and cover a term
    logs = (letters.flatten(2) @ table.T).add_(weights[:, :, None])
    peaks = logs.amax(1, keepdim=True)
    parts = logs.sub_(peaks).clamp_(min=_MIN_LOG).exp_()
    totals = parts.sum(1, keepdim=True)
    of_terms = 2 * problem.sizes.log() - peaks - totals.log()
    costs = of_terms.logsumexp(2, keepdim=True)
    parts *= (of_terms - costs).clamp_(min=_MIN_LOG).exp_() / totals  # of the cost
    descent = (parts @ table).view_as(letters)
    of_letters = letters.exp() * descent.sum(3, keepdim=True) - descent
    return costs.flatten(), weights.exp() - parts.sum(2), of_letters


def _record_and_rank(
    problem: Problem, monitor: Monitor, table: Tensor, logits: list[Tensor]
) -> list[Tensor]:
    """Report the best start, and return all in the order of their costs."""
    costs, order = _evaluate(problem, table, *logits)[0].sort(stable=True)
    best = costs[:1], logits[0][order[0]].softmax(0), logits[1][order[0]].softmax(2)
    # Every rank does all the work, and the first one's rounding counts.
    cost, weights, letters = (problem.ranks.collect(one)[: len(one)] for one in best)
    monitor.record(float(cost.double().exp()), weights, letters)
    return [one[order] for one in logits]
