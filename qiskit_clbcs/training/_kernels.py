"""The inner loops of column generation on the CPU.

A set of terms is bits in 64-bit words. `having` is (qubits, 3, words): the terms that have this
letter on this qubit. Indices are unsigned where that spares a loop the check for negative ones.
"""

import numpy as np

from ..paulis import IDENTITY, ONE, Ints, Letters, Words, Z, kernel, lowest_bit

_TILE = 16  # Words at a time, so that a tile's tables stay in the cache for many bases.
_BLOCK = 4  # Qubits that one look-up stands for.
_BLOCK_ROWS = 3**_BLOCK
_ALL = ~np.uint64(0)


@kernel
def bit_sets(letters: Letters) -> tuple[Words, Words]:
    """`having`, and (terms, words of qubits, 3): the qubits on which a term has each letter."""
    terms, qubits = letters.shape
    having = np.zeros((qubits, 3, -(-terms // (64 * _TILE)) * _TILE), np.uint64)
    packed = np.zeros((terms, -(-qubits // 64), 3), np.uint64)
    for term in range(terms):
        for qubit in range(qubits):
            letter = letters[term, qubit]
            if letter != IDENTITY:
                having[qubit, letter, term >> 6] |= ONE << np.uint64(term & 63)
                packed[term, qubit >> 6, letter] |= ONE << np.uint64(qubit & 63)
    return having, packed


@kernel
def covered_terms(bases: Letters, having: Words, terms: int) -> tuple[Ints, Ints]:
    """(bases,) how many terms each covers, and those terms, basis after basis."""
    blocks = -(-bases.shape[1] // _BLOCK)
    rows = np.zeros((len(bases), blocks), np.uint32)
    for basis in range(len(bases)):
        for qubit in range(bases.shape[1]):
            rows[basis, qubit // _BLOCK] += bases[basis, qubit] * 3 ** (qubit % _BLOCK)
    table, clashing = np.empty((blocks, _BLOCK_ROWS, _TILE), np.uint64), np.empty(_TILE, np.uint64)
    tiles = having.shape[2] // _TILE
    counts = np.zeros((tiles, len(bases)), np.uint16)
    found, size = np.empty(64 * _TILE * 64, np.uint32), 0
    for tile in range(tiles):
        _tabulate(having, tile * _TILE, terms, table)
        basis = 0
        while basis < len(bases):
            if size + 64 * _TILE > len(found):
                found = np.concatenate((found, np.empty_like(found)))
            basis, size = _cover_tile(table, rows, basis, tile, clashing, counts[tile], found, size)
    return _by_basis(counts, found[:size])


@kernel
def _tabulate(having: Words, start: int, terms: int, table: Words) -> None:
    """For each way to put letters on each block, the terms of a tile that clash with them."""
    for block in range(len(table)):
        for word in range(_TILE):  # Bits beyond the last term count as clashes.
            left = max(terms - 64 * (start + word), 0)
            table[block, 0, word] = _ALL << np.uint64(left) if left < 64 else ~_ALL
        filled = 1
        for qubit in range(_BLOCK * block, min(_BLOCK * (block + 1), len(having))):
            for letter in range(2, -1, -1):
                one, two = (
                    having[qubit, (letter + 1) % 3, start:],
                    having[qubit, (letter + 2) % 3, start:],
                )
                for row in range(filled):
                    source, out = table[block, row], table[block, letter * filled + row]
                    for word in range(_TILE):
                        out[word] = source[word] | one[word] | two[word]
            filled *= 3


@kernel
def _cover_tile(
    table: Words,
    rows: Ints,
    first: int,
    tile: int,
    clashing: Words,
    counts: Ints,
    found: Ints,
    size: int,
) -> tuple[int, int]:
    """List the covered terms of bases from `first` on. Returns the next basis and the new size."""
    for basis in range(first, len(rows)):
        if size + 64 * _TILE > len(found):
            return basis, size
        for word in range(_TILE):
            clashing[word] = table[0, rows[basis, 0], word]
        for block in range(1, len(table)):
            row = rows[basis, block]
            for word in range(_TILE):
                clashing[word] |= table[block, row, word]
        before = size
        for word in range(_TILE):
            left = ~clashing[word]
            while left:
                found[size] = 64 * (_TILE * tile + word) + lowest_bit(left)
                size += 1
                left &= left - ONE
        counts[basis] = size - before
    return len(rows), size


@kernel
def _by_basis(counts: Ints, found: Ints) -> tuple[Ints, Ints]:
    """From the order of the (tiles, bases) counts to that of the bases."""
    totals = np.zeros(counts.shape[1], np.int64)
    for tile in range(len(counts)):
        for basis in range(len(totals)):
            totals[basis] += counts[tile, basis]
    places, terms, source = np.cumsum(totals) - totals, np.empty_like(found), 0
    for tile in range(len(counts)):
        for basis in range(len(totals)):
            for _ in range(counts[tile, basis]):
                terms[places[basis]] = found[source]
                places[basis] += 1
                source += 1
    return totals, terms


@kernel
def keep_rows(offsets: Ints, terms: Ints, kept: Ints) -> Ints:
    """Move these rows to the front, and return their new offsets."""
    moved = np.zeros(len(kept) + 1, np.int64)
    for number, row in enumerate(kept):
        size = offsets[row + 1] - offsets[row]
        for entry in range(size):
            terms[moved[number] + entry] = terms[offsets[row] + entry]
        moved[number + 1] = moved[number] + size
    return moved


@kernel
def complete(bases: Letters, letters: Letters, having: Words) -> None:
    """In place: each partial basis takes every term that still fits, and then Z."""
    qubits, words = having.shape[0], having.shape[2]
    for basis in bases:
        for word in range(words):
            useful = _ALL
            while useful:
                clashing, reaching = np.uint64(0), np.uint64(0)
                for qubit in range(qubits):
                    acting = (
                        having[qubit, 0, word] | having[qubit, 1, word] | having[qubit, 2, word]
                    )
                    if basis[qubit] == IDENTITY:
                        reaching |= acting
                    else:
                        clashing |= acting ^ having[qubit, basis[qubit], word]
                useful = reaching & ~clashing
                if useful:
                    term = 64 * word + lowest_bit(useful)
                    for qubit in range(qubits):
                        basis[qubit] = min(basis[qubit], letters[term, qubit])
            if basis.max() != IDENTITY:
                break
        for qubit in range(qubits):
            basis[qubit] = min(basis[qubit], Z)
