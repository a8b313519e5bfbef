"""`Steps` on the CPU, by kernels on bit sets, on as many threads as torch is set to."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..paulis import Floats, Ints, Letters, sums_by_column, sums_by_row
from . import _climbing, _kernels
from ._steps import MIN_IMPROVEMENT, CoverMatrix, Steps, TorchSteps

_Result = TypeVar("_Result")

_WORTH_A_THREAD = 1_000_000  # steps of an inner loop
_BASES_AT_ONCE = 8192  # Bounds the wait for Ctrl-C.
_BYTES_PER_ENTRY = 16  # while new rows of a matrix are found


def steps_for(letters: Tensor, memory_budget: int) -> Steps:
    """The steps for these (terms, qubits) letters, on their device."""
    return (CpuSteps if letters.device.type == "cpu" else TorchSteps)(letters, memory_budget)


class CpuSteps:
    """Gives what `TorchSteps` gives, but for rounding."""

    def __init__(self, letters: Tensor, memory_budget: int) -> None:
        self.memory_budget = memory_budget
        self.letters: Letters = np.ascontiguousarray(letters.numpy())
        self.having, self._packed = _kernels.bit_sets(self.letters)

    def matrix(self) -> CoverMatrix:
        return _RowMatrix(self)

    def climb(self, bases: Tensor, prices: Tensor, max_moves: int) -> tuple[Tensor, Tensor]:
        climbed, gains = bases.numpy().copy(), np.empty(len(bases), np.float32)
        inputs = self.having, self._packed, _contiguous(prices), max_moves, MIN_IMPROVEMENT
        self.over_bases(lambda own: _climbing.climb(climbed[own], gains[own], *inputs), len(bases))
        return torch.from_numpy(climbed), torch.from_numpy(gains)

    def completed(self, partial: Tensor) -> Tensor:
        bases = partial.numpy().copy()
        self.over_bases(
            lambda own: _kernels.complete(bases[own], self.letters, self.having), len(bases)
        )
        return torch.from_numpy(bases)

    def over_bases(
        self,
        work: Callable[[slice], _Result],
        bases: int,
        then: Callable[[_Result], None] = lambda _: None,
    ) -> None:
        """Share out work that visits each word of the bit sets for each basis.

        `then` gets the results, in the order of the bases.
        """
        for start in range(0, bases, _BASES_AT_ONCE):
            end = min(start + _BASES_AT_ONCE, bases)
            threads = _threads_for((end - start) * self.having.size)
            for result in _in_threads(work, np.linspace(start, end, threads + 1).astype(np.int64)):
                then(result)


class _RowMatrix:
    """Compressed rows, in one array that grows and shrinks in place."""

    def __init__(self, steps: CpuSteps) -> None:
        self._steps = steps
        self._offsets: Ints = np.zeros(1, np.int64)
        self._terms = np.zeros(0, np.uint32)

    def append(self, bases: Tensor) -> None:
        letters = _contiguous(bases)
        while len(letters):
            # The rows so far tell how long the next will be.
            rows = len(self._offsets) - 1
            entries = len(self._terms) // rows if rows else len(self._steps.letters)
            count = max(1, self._steps.memory_budget // (_BYTES_PER_ENTRY * (entries + 1)))
            self._append_chunk(letters[:count])
            letters = letters[count:]

    def keep(self, kept: Tensor) -> None:
        self._offsets = _kernels.keep_rows(self._offsets, self._terms, _contiguous(kept))
        self._terms.resize(self._offsets[-1], refcheck=False)

    def per_term(self, per_basis: Tensor) -> Tensor:
        values, count = _contiguous(per_basis), len(self._steps.letters)

        def sums(own: slice) -> Floats:
            return sums_by_column(self._offsets[own.start :], self._terms, values[own], count)

        first, *others = self._over_rows(sums, 0)
        return torch.from_numpy(sum(others, first).astype(np.float32))

    def per_basis(self, per_term: Tensor, first: int = 0) -> Tensor:
        values = _contiguous(per_term)

        def sums(own: slice) -> Floats:
            return sums_by_row(self._offsets[own.start : own.stop + 1], self._terms, values)

        return torch.from_numpy(np.concatenate(self._over_rows(sums, first), dtype=np.float32))

    def _append_chunk(self, letters: Letters) -> None:
        steps = self._steps
        steps.over_bases(
            lambda own: _kernels.covered_terms(letters[own], steps.having, len(steps.letters)),
            len(letters),
            self._extend,
        )

    def _extend(self, rows: tuple[Ints, Ints]) -> None:
        (counts, terms), end = rows, len(self._terms)
        self._terms.resize(end + len(terms), refcheck=False)
        self._terms[end:] = terms
        self._offsets = np.append(self._offsets, end + counts.cumsum())

    def _over_rows(self, work: Callable[[slice], _Result], first: int) -> list[_Result]:
        """Share out the rows from `first` on, by their entries."""
        start, end, rows = int(self._offsets[first]), len(self._terms), len(self._offsets) - 1
        if (threads := _threads_for(end - start)) == 1:
            return [work(slice(first, rows))]
        inner = np.searchsorted(self._offsets, np.linspace(start, end, threads + 1)[1:-1])
        return _in_threads(work, np.array([first, *inner, rows]))


def _contiguous(values: Tensor) -> NDArray[Any]:
    return np.ascontiguousarray(values.numpy())


def _threads_for(work: int) -> int:
    return max(1, min(torch.get_num_threads(), work // _WORTH_A_THREAD))


def _in_threads(work: Callable[[slice], _Result], edges: Ints) -> list[_Result]:
    """Threads last for one call, so that none is missing after a fork."""
    first, *others = itertools.starmap(slice, itertools.pairwise(edges.tolist()))
    if not others:
        return [work(first)]
    with ThreadPoolExecutor(len(others)) as pool:
        started = [pool.submit(work, own) for own in others]
        return [work(first), *(one.result() for one in started)]
