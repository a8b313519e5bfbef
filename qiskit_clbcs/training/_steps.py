"""The steps of column generation whose work grows with bases times terms, in torch.

A term *clashes* with a basis on a qubit where it has another letter than the basis, and not I. A
basis covers the terms without a clash. Counting clashes is a matrix product, so no shape depends
on the data, and a GPU works through any number of chunks without the host waiting for it.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..paulis import IDENTITY, Z
from ._problem import one_hot

MIN_IMPROVEMENT = 1e-5  # A smaller relative rise in gain may be single precision's rounding.
_BYTES_PER_PAIR = 16  # of a basis and a term, in a chunk
_BYTES_PER_ENTRY = 48  # While a shard is transposed.
_MAX_SHARD_ENTRIES = 2**30  # Offsets are 32-bit.


class CoverMatrix(Protocol):
    """Which of some bases covers which term, with a row for each basis."""

    def append(self, bases: Tensor) -> None:
        """Add rows."""

    def keep(self, kept: Tensor) -> None:
        """Remove all rows but those with these rising indices."""

    def per_term(self, per_basis: Tensor) -> Tensor:
        """For each term, the sum of these values over the bases that cover it."""

    def per_basis(self, per_term: Tensor, first: int = 0) -> Tensor:
        """For each basis, the sum over its terms. `first` is a row at which an `append` began."""


class Steps(Protocol):
    """The work on one list of terms. `_cpu_steps.py` has a faster stand-in for the CPU."""

    def matrix(self) -> CoverMatrix:
        """One with no rows yet."""

    def climb(self, bases: Tensor, prices: Tensor, max_moves: int) -> tuple[Tensor, Tensor]:
        """Make the best one-qubit change to each basis while one raises its gain.

        Returns the bases that this ends with, and their (bases,) gains.
        """

    def completed(self, partial: Tensor) -> Tensor:
        """Partial bases, each with every term that still fits, in their order, and then with Z."""


class TorchSteps:
    """For any device."""

    def __init__(self, letters: Tensor, memory_budget: int) -> None:
        self.letters, self.memory_budget = letters, memory_budget
        self._table = one_hot(letters).flatten(1).float()  # (terms, 3 * qubits)

    def matrix(self) -> CoverMatrix:
        return _ShardedMatrix(self)

    def climb(self, bases: Tensor, prices: Tensor, max_moves: int) -> tuple[Tensor, Tensor]:
        climbed, gains = [], []
        for chunk in self.chunks(bases):
            for _ in range(max_moves):
                before, changes = self._gains_and_changes(chunk, prices)
                rise, move = changes.flatten(1).max(1, keepdim=True)
                gain = before + rise
                qubits = torch.arange(chunk.shape[1], device=chunk.device)
                is_changed = (qubits == move // 3) & (rise > MIN_IMPROVEMENT * gain)
                chunk = torch.where(is_changed, (move % 3).to(torch.uint8), chunk)
            climbed.append(chunk)
            gains.append(gain[:, 0])
        return torch.cat(climbed), torch.cat(gains)

    def completed(self, partial: Tensor) -> Tensor:
        found = []
        for chunk in self.chunks(partial):
            while True:
                free = (chunk == IDENTITY).repeat_interleave(3, 1).float()
                is_useful, chosen = ((self.clashes(chunk) == 0) & (free @ self._table.T > 0)).max(1)
                if not is_useful.any():
                    break
                # The identity is the largest letter, and a fitting term agrees elsewhere.
                chunk = torch.where(is_useful[:, None], chunk.minimum(self.letters[chosen]), chunk)
            found.append(chunk.clamp(max=Z))
        return torch.cat(found)

    def chunks(self, bases: Tensor) -> tuple[Tensor, ...]:
        """Parts that fit the memory budget."""
        rows = max(1, self.memory_budget // (_BYTES_PER_PAIR * len(self.letters)))
        return tuple(bases.split(rows))

    def clashes(self, bases: Tensor) -> Tensor:
        """(bases, terms) on how many qubits."""
        others = ~one_hot(bases) & (bases != IDENTITY)[:, :, None]
        return others.flatten(1).float() @ self._table.T

    def _gains_and_changes(self, bases: Tensor, prices: Tensor) -> tuple[Tensor, Tensor]:
        """The (bases, 1) gains, and (bases, qubits, 3) what each letter on each qubit would add.

        A new letter on a qubit loses the covered terms that act on that qubit. It wins the terms
        that have this letter there and clash with the basis nowhere else.
        """
        clashes, shape = self.clashes(bases), (*bases.shape, 3)
        covered = (clashes == 0) * prices
        lost = (covered @ self._table).view(shape).sum(2, keepdim=True)
        # A term with one clash has it wherever its letter is not the basis's.
        won = (((clashes == 1) * prices) @ self._table).view(shape)
        return covered.sum(1, keepdim=True), (won - lost).masked_fill_(one_hot(bases), 0)


@dataclass(frozen=True)
class _Shard:
    """Some rows. The transpose is stored too, since a sparse product is fast one way only."""

    rows: slice
    by_basis: Tensor  # sparse (bases, terms)
    by_term: Tensor  # sparse (terms, bases)


class _ShardedMatrix:
    """In shards as large as the memory budget allows."""

    def __init__(self, steps: TorchSteps) -> None:
        self._steps, self._bases = steps, steps.letters[:0]
        self._shards: list[_Shard] = []
        # The values of all the sparse matrices.
        self._ones = torch.ones(0, dtype=torch.float32, device=steps.letters.device)

    def append(self, bases: Tensor) -> None:
        if len(bases):
            self._shards += self._shards_of(bases, len(self._bases))
            self._bases = torch.cat([self._bases, bases])

    def keep(self, kept: Tensor) -> None:
        bases, self._bases, self._shards = self._bases[kept], self._bases[:0], []
        self.append(bases)

    def per_term(self, per_basis: Tensor) -> Tensor:
        sums = per_basis.new_zeros(len(self._steps.letters))
        for shard in self._shards:
            sums += shard.by_term @ per_basis[shard.rows]
        return sums

    def per_basis(self, per_term: Tensor, first: int = 0) -> Tensor:
        parts = [shard.by_basis @ per_term for shard in self._shards if shard.rows.start >= first]
        return torch.cat([per_term[:0], *parts])

    def _shards_of(self, bases: Tensor, first: int) -> Iterator[_Shard]:
        """The chunks are counted first, so that the host waits only once for all their sizes."""
        steps, chunks = self._steps, self._steps.chunks(bases)
        sizes = torch.stack([(steps.clashes(chunk) == 0).sum() for chunk in chunks]).tolist()
        most = min(steps.memory_budget // _BYTES_PER_ENTRY, _MAX_SHARD_ENTRIES)
        places, rows, terms = [], 0, len(steps.letters)
        for number, (chunk, size) in enumerate(zip(chunks, sizes, strict=True), 1):
            ranks = (steps.clashes(chunk) == 0).flatten().cumsum(0)
            wanted = torch.arange(1, size + 1, device=ranks.device)
            places.append(torch.searchsorted(ranks, wanted) + rows * terms)
            rows += len(chunk)
            if 2 * sum(map(len, places)) >= most or number == len(chunks):
                yield self._shard(slice(first, first + rows), torch.cat(places))
                places, rows, first = [], 0, first + rows

    def _shard(self, rows: slice, places: Tensor) -> _Shard:
        """From the rising flat places of its ones."""
        shape = rows.stop - rows.start, len(self._steps.letters)
        if len(places) > len(self._ones):
            self._ones = self._ones.new_ones(len(places) + len(places) // 4)
        bases, terms = (places // shape[1]).int(), (places % shape[1]).int()
        in_order, order = terms.sort(stable=True)
        by_term = self._sparse(in_order, bases[order], shape[::-1])
        return _Shard(rows, self._sparse(bases, terms, shape), by_term)

    def _sparse(self, rows: Tensor, columns: Tensor, shape: tuple[int, int]) -> Tensor:
        """A 0/1 matrix, from the places of its ones, row by row."""
        numbers = torch.arange(shape[0], dtype=torch.int32, device=rows.device)
        ends = torch.searchsorted(rows, numbers, right=True, out_int32=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
            return torch.sparse_csr_tensor(
                pad(ends, (1, 0)),
                columns,
                self._ones[: len(columns)],
                shape,
                device=columns.device,
                check_invariants=False,
            )
