"""Greedy ways to gather terms that one basis can cover.

Two strings *clash* if they have different letters on a qubit and neither is I there: they do not
commute qubit-wise. Sets of terms and of groups are bits in 64-bit words.
"""

import numpy as np

from ..paulis import (
    IDENTITY,
    ONE,
    Floats,
    Ints,
    Letters,
    Paulis,
    Words,
    kernel,
    lowest_bit,
    pack,
    popcount,
)

_TILE = 64  # Words of groups that a term is tried against at once, in vector instructions.


def first_fit(terms: Paulis, order: Ints | None = None) -> tuple[Ints, Paulis]:
    """Put each term in turn in the first group that it fits; return groups and partial bases.

    With the terms in order of falling size, this is sorted insertion.
    """
    groups, letters = _first_fit(terms.letters(), np.arange(len(terms)) if order is None else order)
    return groups, Paulis.from_letters(letters)


def largest_degree_order(terms: Paulis) -> Ints:
    """The terms, those that clash with the most others first."""
    letters = terms.letters()
    return np.argsort(-_degrees(letters, _clashes(letters)), kind="stable")


def overlapping_groups(terms: Paulis, sizes: Floats) -> Paulis:
    """OGM's partial bases: the largest ungrouped term, then all smaller and all larger that fit."""
    letters = terms.letters()[np.argsort(-sizes, kind="stable")]
    return Paulis.from_letters(_overlap(letters, _clashes(letters)))


def _clashes(letters: Letters) -> Words:
    """(qubits, 3, words): the terms that have another letter than this one on this qubit."""
    return np.stack([pack(((letters != one) & (letters != IDENTITY)).T) for one in range(3)], 1)


@kernel
def _degrees(letters: Letters, clashes: Words) -> Ints:
    """(terms,) how many other terms each one clashes with."""
    degrees = np.zeros(len(letters), np.int64)
    for term in range(len(letters)):
        clashing = np.zeros(clashes.shape[2], np.uint64)
        for qubit, letter in enumerate(letters[term]):
            if letter != IDENTITY:
                clashing |= clashes[qubit, letter]
        for word in clashing:
            degrees[term] += popcount(word)
    return degrees


@kernel
def _first_fit(letters: Letters, order: Ints) -> tuple[Ints, Letters]:
    """The (terms,) group numbers and the (groups, qubits) partial bases."""
    terms, qubits = letters.shape
    groups, count = np.empty(terms, np.int64), 0
    bases = np.full((terms, qubits), IDENTITY, np.uint8)
    # Row 3 * qubit + letter of a tile is the set of its groups that have another letter there.
    refuses = np.zeros((terms // (64 * _TILE) + 1, 3 * qubits, _TILE), np.uint64)
    rows, refusing = np.empty(qubits, np.uint32), np.empty(_TILE, np.uint64)
    for term in order:
        size = 0
        for letter in range(3):  # X and Y first: in a molecule, they rule out the most groups.
            for qubit in range(qubits):
                if letters[term, qubit] == letter:
                    rows[size], size = 3 * qubit + letter, size + 1
        group = groups[term] = _first_group(refuses, rows[:size], refusing)
        count = max(count, group + 1)
        tile, word, bit = group // (64 * _TILE), group // 64 % _TILE, ONE << np.uint64(group & 63)
        for row in rows[:size]:
            qubit, letter = row // 3, row % 3
            bases[group, qubit] = letter
            for other in (1, 2):
                refuses[tile, 3 * qubit + (letter + other) % 3, word] |= bit
    return groups, bases[:count].copy()


@kernel
def _first_group(refuses: Words, rows: Ints, refusing: Words) -> int:
    """The first that is in none of these rows. The last tile always has an empty one."""
    tile = 0
    while True:
        refusing[:] = 0
        for row in rows:
            everyone = ~np.uint64(0)
            for word in range(len(refusing)):
                refusing[word] |= refuses[tile, row, word]
                everyone &= refusing[word]
            if not ~everyone:
                break
        else:
            for word in range(_TILE):
                if ~refusing[word]:
                    return int(64 * (_TILE * tile + word) + lowest_bit(~refusing[word]))
        tile += 1


@kernel
def _overlap(letters: Letters, clashes: Words) -> Letters:
    """(groups, qubits) partial bases. Each takes what fits, cyclically from an ungrouped term."""
    terms, qubits = letters.shape
    bases, count = np.full((terms, qubits), IDENTITY, np.uint8), 0
    grouped = np.zeros(terms, np.bool_)
    for seed in range(terms):
        if grouped[seed]:
            continue
        basis, excluded = bases[count], np.zeros(clashes.shape[2], np.uint64)
        count, free = count + 1, qubits
        for step in range(len(excluded) + 1):
            word = ((seed >> 6) + step) % len(excluded)
            # The seed's word is visited twice: from the seed on, and last for the terms before it.
            left = ~np.uint64(0) << np.uint64(0 if step else seed & 63)
            while left := left & ~excluded[word]:
                term = 64 * word + lowest_bit(left)
                if term >= terms:
                    break
                left &= left - ONE
                grouped[term] = True
                for qubit in range(qubits if free else 0):
                    letter = letters[term, qubit]
                    if letter != IDENTITY and basis[qubit] == IDENTITY:
                        basis[qubit], free = letter, free - 1
                        for one in range(len(excluded)):
                            excluded[one] |= clashes[qubit, letter, one]
    return bases[:count].copy()
