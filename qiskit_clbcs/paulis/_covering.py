"""Which basis reads which term, and from which bits.

A product basis covers a term if they agree on every qubit where the term is not the identity.
For a basis with gates, see `_entangled_covering.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ._bases import Bases
from ._bits import ONE, Bools, Floats, Ints, Letters, Words, kernel, lowest_bit, offsets_of, pack
from ._entangled_covering import Entries, entangled_entries
from ._masks import Masks
from ._strings import IDENTITY, Paulis

_LEAST_SHARED_ENTRIES = 50_000_000  # From here on, copies would take most of a run's memory.
_BASES_PER_CHUNK = 2048  # Bounds the memory that a cover takes while it is built.


@dataclass(frozen=True, eq=False)
class Cover:
    """The terms of each basis, as compressed rows. An entry is one (basis, term) pair."""

    offsets: Ints  # (bases + 1,)
    terms: NDArray[np.int32]  # (entries,)
    masks: Masks
    entry_masks: NDArray[np.int32]  # (entries,) rows of `masks`; for product bases, `terms` itself

    @classmethod
    def of(cls, terms: Paulis, bases: Bases) -> Cover:
        if bases.has_gates:
            return cls._of_entries(terms, entangled_entries(terms, bases))
        index = _TermIndex.of(terms)
        chunks = [
            index.cover(bases.paulis[start : start + _BASES_PER_CHUNK])
            for start in range(0, max(1, len(bases)), _BASES_PER_CHUNK)
        ]
        offsets = offsets_of(np.concatenate([counts for counts, _ in chunks]))
        entries = np.empty(offsets[-1], np.int32)
        end = len(entries)
        while chunks:  # Free each chunk once it is copied, so that the peak is one copy.
            found = chunks.pop()[1]
            entries[end - len(found) : end] = found
            end -= len(found)
        return cls(offsets, entries, Masks.of_supports(terms.support), entries)

    @classmethod
    def _of_entries(cls, terms: Paulis, entries: Entries) -> Cover:
        """The masks are the terms' supports, and then one for each entry that gates change."""
        supports = terms.support
        changed = entries.negative | (entries.bits != supports[entries.terms]).any(axis=1)
        masks = Masks.of_supports(supports).extended(
            entries.bits[changed], 1.0 - 2 * entries.negative[changed], entries.terms[changed]
        )
        entry_masks = entries.terms.copy()
        entry_masks[changed] = np.arange(len(terms), len(masks))
        return cls(entries.offsets, entries.terms, masks, entry_masks)

    @classmethod
    def of_parities(cls, masks: Words) -> Cover:
        """One basis, whose terms are the parities under these masks."""
        entries = np.arange(len(masks), dtype=np.int32)
        return cls(np.array([0, len(masks)]), entries, Masks.of_supports(masks), entries)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        """(bases,) the number of terms that each covers."""
        return np.diff(self.offsets)

    @property
    def num_entries(self) -> int:
        return int(self.offsets[-1])

    @property
    def is_product(self) -> bool:
        """Whether each term has one mask, its support."""
        return self.entry_masks is self.terms

    def select(self, bases: Ints) -> Cover:
        """The cover of these bases alone."""
        if np.array_equal(bases, np.arange(len(self))):
            return self
        if self.is_product and self.num_entries >= _LEAST_SHARED_ENTRIES:
            return _SharedCover(self, bases)
        offsets = offsets_of(self.sizes[bases])
        terms = _gather(self.offsets, self.terms, bases, offsets)
        if self.is_product:
            return Cover(offsets, terms, self.masks, terms)
        entry_masks = _gather(self.offsets, self.entry_masks, bases, offsets)
        first = self.masks.num_terms
        changed = entry_masks >= first
        masks = self.masks[np.concatenate([np.arange(first), entry_masks[changed]])]
        entry_masks[changed] = np.arange(first, len(masks))
        return Cover(offsets, terms, masks, entry_masks if changed.any() else terms)

    def rows(self, per_entry: Floats) -> tuple[Ints, NDArray[np.int32]]:
        """For a kernel with these entry weights: (bases, 2) spans, and the masks that they span."""
        return np.column_stack([self.offsets[:-1], self.offsets[1:]]), self.entry_masks

    def per_term(self, per_basis: Floats | Ints | Bools) -> Floats:
        """For each term, the sum of a value over the bases that cover it."""
        return sums_by_column(
            self.offsets, self.terms, per_basis.astype(float), self.masks.num_terms
        )

    def per_mask(self, per_basis: Floats | Ints) -> Floats:
        """For each mask, the sum of a value over the bases that use it."""
        return sums_by_column(
            self.offsets, self.entry_masks, per_basis.astype(float), len(self.masks)
        )

    def per_basis(self, per_term: Floats | Bools, per_entry: Floats | None = None) -> Floats:
        """For each basis, the sum over the terms that it covers of a value, times any factor."""
        if per_entry is not None and len(per_entry):
            owners = np.repeat(np.arange(len(self)), self.sizes)
            return np.bincount(owners, per_term[self.terms] * per_entry, len(self)).astype(float)
        return sums_by_row(self.offsets, self.terms, per_term.astype(float))


class _SharedCover(Cover):
    """Some bases of a large product cover. Their entries are copied only if they are asked for."""

    _whole: Cover
    _chosen: Ints

    def __init__(self, whole: Cover, chosen: Ints) -> None:
        offsets = offsets_of(whole.sizes[chosen])
        vars(self).update(offsets=offsets, masks=whole.masks, _whole=whole, _chosen=chosen)

    @cached_property
    def terms(self) -> NDArray[np.int32]:
        return _gather(self._whole.offsets, self._whole.terms, self._chosen, self.offsets)

    @cached_property
    def entry_masks(self) -> NDArray[np.int32]:
        return self.terms

    @property
    def is_product(self) -> bool:
        return True

    def select(self, bases: Ints) -> Cover:
        return self._whole.select(self._chosen[bases])

    def rows(self, per_entry: Floats) -> tuple[Ints, NDArray[np.int32]]:
        if len(per_entry):
            return super().rows(per_entry)
        spans, entry_masks = self._whole.rows(per_entry)
        return spans[self._chosen], entry_masks

    def per_term(self, per_basis: Floats | Ints | Bools) -> Floats:
        return self._whole.per_term(np.bincount(self._chosen, per_basis, len(self._whole)))

    def per_mask(self, per_basis: Floats | Ints) -> Floats:
        return self.per_term(per_basis)

    def per_basis(self, per_term: Floats | Bools, per_entry: Floats | None = None) -> Floats:
        if per_entry is not None and len(per_entry):
            return super().per_basis(per_term, per_entry)
        return self._whole.per_basis(per_term)[self._chosen]


@dataclass(frozen=True, eq=False)
class _TermIndex:
    """Terms in blocks of 64. Sorted neighbours share letters, so one test rejects most blocks."""

    shared: Paulis  # (blocks,) the letters that all terms of a block have
    accepts: Words  # (blocks, qubits, 3) the terms that allow this letter on this qubit

    @classmethod
    def of(cls, terms: Paulis) -> _TermIndex:
        letters = terms.letters()
        starts = np.arange(0, len(terms), 64)
        lowest, highest = np.minimum.reduceat(letters, starts), np.maximum.reduceat(letters, starts)
        shared = Paulis.from_letters(np.where(lowest == highest, lowest, np.uint8(IDENTITY)))
        accepts = [pack(((letters == one) | (letters == IDENTITY)).T).T for one in range(3)]
        return cls(shared, np.ascontiguousarray(np.stack(accepts, axis=2)))

    def cover(self, bases: Paulis) -> tuple[Ints, NDArray[np.int32]]:
        shared = self.shared
        return _cover(shared.x, shared.z, self.accepts, bases.x, bases.z, bases.letters())


@kernel
def _cover(
    shared_x: Words, shared_z: Words, accepts: Words, x: Words, z: Words, letters: Letters
) -> tuple[Ints, NDArray[np.int32]]:
    counts = np.zeros(len(x), np.int64)
    found = np.empty(128 * len(shared_x) + 1, np.int32)
    size = 0
    for basis in range(len(x)):
        if size + 64 * len(shared_x) > len(found):
            found = np.concatenate((found, np.empty_like(found)))
        size_before = size
        size = _scan(shared_x, shared_z, accepts, x[basis], z[basis], letters[basis], found, size)
        counts[basis] = size - size_before
    return counts, found[:size].copy()


@kernel
def _scan(
    shared_x: Words,
    shared_z: Words,
    accepts: Words,
    x: Words,
    z: Words,
    letters: Letters,
    found: NDArray[np.int32],
    size: int,
) -> int:
    for block in range(len(shared_x)):
        clash = np.uint64(0)
        for word in range(len(x)):
            block_x, block_z = shared_x[block, word], shared_z[block, word]
            clash |= ((block_x ^ x[word]) | (block_z ^ z[word])) & (block_x | block_z)
        if clash:
            continue
        alive = ~np.uint64(0)
        for qubit in range(len(letters)):
            alive &= accepts[block, qubit, letters[qubit]]
            if not alive:
                break
        while alive:
            found[size] = 64 * block + lowest_bit(alive)
            size += 1
            alive &= alive - ONE
    return size


@kernel
def _gather(offsets: Ints, terms: NDArray[np.int32], bases: Ints, new: Ints) -> NDArray[np.int32]:
    gathered = np.empty(new[-1], np.int32)
    for place, basis in enumerate(bases):
        for step in range(new[place + 1] - new[place]):
            gathered[new[place] + step] = terms[offsets[basis] + step]
    return gathered


@kernel
def sums_by_column(offsets: Ints, columns: Ints, per_row: Floats, num_columns: int) -> Floats:
    """A vector times a 0/1 matrix in compressed rows."""
    sums = np.zeros(num_columns)
    for row, value in enumerate(per_row):
        if value != 0:
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                sums[np.uint32(columns[entry])] += value
    return sums


@kernel
def sums_by_row(offsets: Ints, columns: Ints, per_column: Floats) -> Floats:
    """That matrix times a vector."""
    sums = np.zeros(len(offsets) - 1)
    for row in range(len(sums)):
        total = 0.0
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += per_column[np.uint32(columns[entry])]
        sums[row] = total
    return sums
