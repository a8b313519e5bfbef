"""A *cell* is the terms of one block that one basis covers. Many bases have the same cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..paulis import (
    Bools,
    Cover,
    Floats,
    Ints,
    Words,
    kernel,
    offsets_of,
    positions_in,
    sums_by_column,
    sums_by_row,
)

_MOST_VALUES = 20_000_000  # In the cells' matrices. More take too long or too much memory.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct cells of a cover, and which of them make up each basis.

    Attributes:
        offsets: (cells + 1,) into the next two.
        terms: Those of each cell. The first cells are the single terms, in their order.
        added: To the variance of each of those.
        basis_offsets: (bases + 1,) into `of_bases`.
        of_bases: The cells of each basis.
        entries: The cover's entries, in the order that `of_bases` gives them.
    """

    offsets: Ints
    terms: Ints
    added: Floats
    basis_offsets: Ints
    of_bases: Ints
    entries: Ints

    @classmethod
    def of(cls, cover: Cover, block_of: Ints, shares: Floats, added: Floats) -> Cells:
        """`added` is empty, or has a variance for each entry. Cells that differ in it differ."""
        owners, sizes, entries = _group(cover.offsets, cover.terms, block_of)
        is_split, singles = _too_dear(owners, sizes, shares), len(block_of)
        inputs = owners, sizes, is_split, entries, cover.terms, added.view(np.uint64)
        counts, of_bases, starts, lengths = _number(*inputs, len(cover), singles)
        bounds = np.column_stack([starts, starts + lengths]).ravel()
        firsts = entries[positions_in(bounds, 2 * np.arange(len(starts)))]
        return cls(
            offsets_of(np.concatenate([np.ones(singles, np.int64), lengths])),
            np.concatenate([np.arange(singles), cover.terms[firsts]]).astype(np.uint32),
            np.concatenate([np.zeros(singles), added[firsts] if len(added) else 0.0 * firsts]),
            offsets_of(counts),
            of_bases,
            entries,
        )

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    def per_cell(self, per_basis: Floats) -> Floats:
        """For each cell, the sum of a value over the bases that have it."""
        return sums_by_column(self.basis_offsets, self.of_bases, per_basis, len(self.offsets) - 1)

    def per_basis(self, per_cell: Floats) -> Floats:
        """For each basis, the sum of a value over its cells."""
        return sums_by_row(self.basis_offsets, self.of_bases, per_cell)

    def per_entry(self, values: Floats, scales: Floats, per_term: Floats, cover: Cover) -> Floats:
        """Values that go with `terms`, times their basis's scale, plus one for their term.

        The bases with a scale of 0 are left out.
        """
        starts = offsets_of(cover.sizes * (scales != 0))
        layout = self.offsets, self.terms, self.basis_offsets, self.of_bases, self.entries
        return _spread(*layout, cover.offsets, starts, values, scales, per_term)


def _too_dear(owners: Ints, sizes: Ints, shares: Floats) -> Bools:
    """Which cells fall apart into single terms: large ones, in the bases that matter least."""
    values, is_split = sizes * (sizes - 1), np.zeros(len(sizes), bool)
    if values.sum() > _MOST_VALUES:
        large = np.flatnonzero(values)
        order = large[np.argsort(sizes[large] ** 2 / np.maximum(shares[owners[large]], 1e-30))]
        is_split[order] = np.cumsum(values[order]) > _MOST_VALUES
    return is_split


@kernel
def _group(offsets: Ints, terms: Ints, block_of: Ints) -> tuple[Ints, Ints, Ints]:
    """The basis and the size of every cell, repeats included, and the entries in their order."""
    owners, sizes = np.empty(len(terms), np.uint32), np.empty(len(terms), np.int32)
    entries, cells = np.empty(len(terms), np.uint32), 0
    counts, places = np.zeros(len(block_of), np.int64), np.empty(len(block_of), np.int64)
    for basis in range(len(offsets) - 1):
        own, end = terms[offsets[basis] : offsets[basis + 1]], offsets[basis]
        for term in own:
            counts[block_of[term]] += 1
        for number, term in enumerate(own):
            block = block_of[term]
            if counts[block]:
                owners[cells], sizes[cells], places[block] = basis, counts[block], end
                cells, end, counts[block] = cells + 1, end + counts[block], 0
            entries[places[block]] = offsets[basis] + number
            places[block] += 1
    return owners[:cells], sizes[:cells], entries


@kernel
def _number(
    owners: Ints,
    sizes: Ints,
    is_split: Bools,
    entries: Ints,
    terms: Ints,
    added: Words,
    bases: int,
    singles: int,
) -> tuple[Ints, Ints, Ints, Ints]:
    """Each basis's count of cells, their numbers, and the start and size of each new one.

    Cells are told apart by their size and a hash of 64 bits.
    """
    counts, numbers = np.zeros(bases, np.int64), np.empty(len(terms), np.uint32)
    starts, lengths = np.empty(len(terms), np.int64), np.empty(len(terms), np.int64)
    known, used, start = {(0, _MIXER): 0}, 0, 0
    for cell in range(len(sizes)):
        size = 1 if is_split[cell] else int(sizes[cell])
        for _ in range(sizes[cell] // size):
            if size == 1 and not len(added):
                numbers[used] = terms[entries[start]]
            else:
                key = _MIXER
                for entry in entries[start : start + size]:
                    key = (key ^ (key >> np.uint64(29)) ^ np.uint64(terms[entry])) * _MIXER
                    if len(added):
                        key = (key ^ (key >> np.uint64(29)) ^ added[entry]) * _MIXER
                if (size, key) not in known:
                    new = len(known) - 1
                    known[size, key], starts[new], lengths[new] = singles + new, start, size
                numbers[used] = known[size, key]
            used, start = used + 1, start + size
            counts[owners[cell]] += 1
    return counts, numbers[:used], starts[: len(known) - 1], lengths[: len(known) - 1]


@kernel
def _spread(
    offsets: Ints,
    terms: Ints,
    basis_offsets: Ints,
    of_bases: Ints,
    entries: Ints,
    cover_offsets: Ints,
    starts: Ints,
    values: Floats,
    scales: Floats,
    per_term: Floats,
) -> Floats:
    found = np.empty(starts[-1])
    for basis, scale in enumerate(scales):
        place, shift = cover_offsets[basis], starts[basis] - cover_offsets[basis]
        if scale != 0:
            for cell in of_bases[basis_offsets[basis] : basis_offsets[basis + 1]]:
                for own in range(offsets[cell], offsets[cell + 1]):
                    found[entries[place] + shift] = scale * values[own] + per_term[terms[own]]
                    place += 1
    return found
