"""The paper's trainer: Adam on the raw parameters of a mixture of product distributions."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad, softplus

from ..paulis import IDENTITY
from ._monitor import Monitor
from ._problem import Problem, one_hot
from ._ranks import Ranks
from ._settings import AdamOptions

# Probabilities are computed as powers of two. Clamping the exponent keeps denormal floats, which
# are ten times slower, out of every later product.
_MIN_EXPONENT = -80.0
# Sub-schemes are processed in tiles of this many, so that a tile's table stays in the cache.
_TILE = 128
_MAX_CHUNK = 512  # Terms at a time, for the same reason.
_BYTES_PER_PAIR = 16  # Working memory for each pair of a term and a sub-scheme.
_MIN_PROBABILITY = 1e-9  # Keeps logarithms and raw parameters finite.
_START_FLOOR = 0.01  # SoftPlus cannot give a letter a probability of zero.
# Costs are relative to the largest coefficient, so torch's default would damp real gradients.
_ADAM_EPSILON = 1e-16
_MAX_TERM_COST = 1e9  # Gives a term that is all but uncovered a large gradient without overflow.
_MIN_PRICE = 1e-12  # Keeps the product of a price and a probability clear of denormals.
_STEPS_BETWEEN_RECORDS = 250  # A record takes a pass over all terms.

Start = tuple[Tensor, Tensor]  # weights (K,) and probabilities (K, qubits, 3)


def l1_start(problem: Problem, count: int) -> Start:
    """One sub-scheme for each of the largest terms, weighted by its size, as in l1 sampling."""
    chosen = torch.arange(count, device=problem.device) % len(problem.sizes)
    letters = problem.letters[chosen]
    allowed = one_hot(letters) | (letters == IDENTITY)[:, :, None]
    return problem.sizes[chosen], allowed.float().clamp(min=_START_FLOOR)


def random_start(problem: Problem, count: int, seed: int) -> Start:
    """Equal weights, and uniform random numbers for the letters."""
    shape = (count, problem.letters.shape[1], 3)
    generator = problem.generator(seed)
    draws = torch.rand(shape, generator=generator, dtype=torch.float32, device=problem.device)
    return draws.new_ones(count), draws


def run_adam(
    problem: Problem, monitor: Monitor, start: Start, options: AdamOptions, seed: int
) -> None:
    """Descend on batches of terms until the cost stalls or a limit is reached.

    The result is the best scheme that `monitor` has recorded.
    """
    mixture = _Mixture(problem, start, options)
    generator = problem.generator(seed)
    terms = len(problem.sizes)
    batches_per_epoch = math.ceil(terms / (options.batch_size or terms))
    cost_to_beat, last_progress, step = math.inf, 0, 0
    mixture.record(monitor)
    for epoch in itertools.count(1):
        order = torch.randperm(terms, generator=generator, device=problem.device)
        cost = 0.0
        for batch in order.tensor_split(batches_per_epoch):
            cost += mixture.step(batch)
            step += 1
            if step == options.max_steps or monitor.out_of_time():
                mixture.record(monitor)
                return
        if cost < cost_to_beat * (1 - options.tolerance):
            cost_to_beat, last_progress = cost, step
        finished = step - last_progress >= options.patience
        if finished or epoch % math.ceil(_STEPS_BETWEEN_RECORDS / batches_per_epoch) == 0:
            mixture.record(monitor)
        if finished:
            return


def record(problem: Problem, monitor: Monitor, scheme: Start) -> None:
    """Report a soft scheme as it is."""
    _Mixture(problem, scheme, AdamOptions()).record(monitor)


class _Descent(NamedTuple):
    """-d cost / d log of each probability and each weight."""

    of_letters: Tensor
    of_weights: Tensor
    of_all: Tensor  # The sum for the weights of all ranks, which each rank can find by itself.


class _Chunk(NamedTuple):
    terms: Tensor
    table: Tensor  # (terms, 3 * qubits + 1): the probabilities that each needs, and a weight
    joint: Tensor  # (tiles, terms, width): the probability to pick a sub-scheme and cover a term
    sums: Tensor  # over all ranks: each term's coverage, and last the weights


class _Mixture:
    """Raw parameters and their optimiser. Sub-schemes run along the last axis, for speed.

    Every rank holds its own share of the sub-schemes. So no gradient travels, only coverages and
    the sum of the weights, in one message, and the optimiser's work is shared too.
    """

    def __init__(self, problem: Problem, start: Start, options: AdamOptions) -> None:
        self._problem, self._options = problem, options
        weights, probabilities = start
        self._ranks = problem.ranks if len(weights) >= problem.ranks.size else Ranks(problem.device)
        scaled = self._ranks.share(probabilities / probabilities.amax(2, keepdim=True))
        self._raw_weights = self._raw(self._ranks.share(weights / weights.max()))
        # What the weights of all ranks summed to when last heard, which keeps them in range.
        self._log_total = (weights / weights.max()).sum().log()
        self._raw_letters = self._raw(scaled.permute(1, 2, 0).contiguous())
        self._optimiser = torch.optim.Adam(
            [
                {"params": [self._raw_weights], "lr": options.weight_learning_rate},
                {"params": [self._raw_letters], "lr": options.learning_rate},
            ],
            fused=True,
            eps=_ADAM_EPSILON,
        )
        self._letter_table = one_hot(problem.letters).flatten(1)
        fitting = problem.memory_budget // (_BYTES_PER_PAIR * len(weights))
        self._chunk = max(1, min(fitting, _MAX_CHUNK))

    def step(self, batch: Tensor) -> float:
        """One update from a batch of terms; returns their part of the cost before it."""
        letters, letter_slopes = self._letters()
        weights, weight_slopes = self._weights()
        cost, weights, descent = self._evaluate(batch, weights, letters, with_gradient=True)
        # The chain rule through the normalisation, and then through SoftPlus or exp.
        self._raw_weights.grad = (weights * descent.of_all - descent.of_weights).mul_(weight_slopes)
        direction = descent.of_letters / weights if self._options.rescale else descent.of_letters
        self._raw_letters.grad = (
            (letters * direction.sum(1, keepdim=True)).sub_(direction).mul_(letter_slopes)
        )
        self._optimiser.step()
        return cost

    def record(self, monitor: Monitor) -> None:
        """Report the current scheme and its cost over all terms."""
        letters = self._letters()[0]
        terms = torch.arange(len(self._problem.sizes), device=letters.device)
        cost, weights, _ = self._evaluate(terms, self._weights()[0], letters, with_gradient=False)
        monitor.record(cost, *map(self._ranks.collect, (weights, letters.permute(2, 0, 1))))

    def _raw(self, values: Tensor) -> Tensor:
        """The raw parameters that give these unnormalised probabilities."""
        values = values.clamp(min=_MIN_PROBABILITY)
        if self._options.parametrization == "softmax":
            return values.log()
        return values.expm1().log() / self._options.softplus_beta

    def _weights(self) -> tuple[Tensor, Tensor]:
        """This rank's weights, nearly normalised, and d log(unnormalised value) / d raw."""
        raw = self._raw_weights
        if self._options.parametrization == "softmax":
            values = (raw - self._log_total).exp_().clamp_(min=_MIN_PROBABILITY**2)
            return values, torch.ones_like(raw)
        values, slopes = self._softplus(raw)
        return values / self._log_total.exp(), slopes

    def _letters(self) -> tuple[Tensor, Tensor]:
        """(qubits, 3, sub-schemes) probabilities, and d log(unnormalised value) / d raw."""
        raw = self._raw_letters
        if self._options.parametrization == "softmax":
            return raw.softmax(1).clamp_(min=_MIN_PROBABILITY**2), torch.ones_like(raw)
        values, slopes = self._softplus(raw)
        return values.div_(values.sum(1, keepdim=True)), slopes

    def _softplus(self, raw: Tensor) -> tuple[Tensor, Tensor]:
        beta = self._options.softplus_beta
        scaled = (beta * raw).clamp_(min=math.log(_MIN_PROBABILITY))
        values = softplus(scaled)
        return values, scaled.sigmoid_().div_(values).mul_(beta)

    def _evaluate(
        self, terms: Tensor, weights: Tensor, letters: Tensor, *, with_gradient: bool
    ) -> tuple[float, Tensor, _Descent]:
        """The cost of some terms, the weights normalised over all ranks, and the way down.

        A term touches few of the (qubit, letter) pairs, so sums over table rows take a fraction
        of the work of matrix products, and the gradient needs no tape.
        """
        logs = torch.cat([letters.flatten(0, 1), weights[None]]).log2_()
        width = min(_TILE, len(weights))
        tiles = pad(logs, (0, -len(weights) % width), value=_MIN_EXPONENT)
        tiles = tiles.view(len(logs), -1, width).transpose(0, 1).contiguous()
        descent, of_all = torch.zeros_like(tiles), logs.new_zeros(1)
        cost = logs.new_zeros(1, dtype=torch.float64)
        for chunk, table, joint, sums in self._coverages(terms, tiles, weights.sum()):
            coverage, total = sums[:-1] / sums[-1], sums[-1]
            term_costs = self._problem.sizes[chunk].square() / coverage
            cost += term_costs.sum()
            if with_gradient:
                prices = (term_costs.clamp_(max=_MAX_TERM_COST) / coverage).clamp_(min=_MIN_PRICE)
                descent += _sum_rows(table.T, joint, prices / total)
                of_all += prices @ coverage
        self._log_total = self._log_total + total.log()
        rows = descent.transpose(0, 1).flatten(1)[:, : len(weights)]
        of_letters = rows[:-1].unflatten(0, (-1, 3))
        return float(cost), weights / total, _Descent(of_letters, rows[-1], of_all)

    def _coverages(self, terms: Tensor, tiles: Tensor, total: Tensor) -> Iterator[_Chunk]:
        """With several ranks, one chunk's sums travel while the next is computed."""
        ahead = int(self._ranks.size > 1)
        pending: deque[tuple[Tensor, Tensor, Tensor, Callable[[], Tensor]]] = deque()
        chunks = terms.split(min(self._chunk, math.ceil(len(terms) / (1 + ahead))))
        for number, chunk in enumerate(chunks, 1):
            table = pad(self._letter_table[chunk], (0, 1), value=1.0)
            joint = _sum_rows(table, tiles).clamp_(min=_MIN_EXPONENT).exp2_()
            own = torch.cat([joint.sum(2).sum(0), total[None]])
            pending.append((chunk, table, joint, self._ranks.begin_adding_up(own)))
            while len(pending) > (ahead if number < len(chunks) else 0):
                chunk, table, joint, finish = pending.popleft()
                yield _Chunk(chunk, table, joint, finish())


def _sum_rows(chosen: Tensor, tiles: Tensor, factors: Tensor | None = None) -> Tensor:
    """(chosen * factors) @ tiles, for a sparse matrix of truth values."""
    count, height, width = tiles.shape
    columns, lengths = chosen.nonzero()[:, 1].int(), chosen.sum(1)
    steps = torch.arange(count, dtype=torch.int32, device=tiles.device)[:, None]
    sums = embedding_bag(
        (columns + height * steps).view(-1),
        tiles.view(-1, width),
        ((lengths.cumsum(0) - lengths).int() + len(columns) * steps).view(-1),
        mode="sum",
        per_sample_weights=None if factors is None else factors[columns].repeat(count),
    )
    return sums.view(count, -1, width)
