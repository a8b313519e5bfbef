"""Hill climbing on the CPU. A move touches only the terms that it brings near or takes away.

Each term's number of clashes with the basis is kept modulo 16, in four bit planes, so that one
pass over two of the sets in `having` updates them all. A fifth plane marks the terms that have
reached 16, which are left out: it would take 15 moves to bring one near. `_kernels.py`
explains the sets.
"""

import numpy as np

from ..paulis import ONE, Floats, Letters, Words, kernel, lowest_bit, popcount

_TILE = 256  # Words at a time, so that the planes stay in the fastest cache while they are summed.


@kernel
def climb(
    bases: Letters,
    gains: Floats,
    having: Words,
    packed: Words,
    prices: Floats,
    max_moves: int,
    min_improvement: float,
) -> None:
    """In place, with the final gains."""
    qubits, words = having.shape[0], having.shape[2]
    planes, near, moving = (
        np.empty((5, words), np.uint64),
        np.empty(words, np.uint64),
        np.empty(words, np.uint64),
    )
    own = np.empty(packed.shape[1:], np.uint64)  # the basis, packed as the terms are
    changes = np.empty((qubits, 4))  # what each letter would win, and last what any would lose
    for number, basis in enumerate(bases):
        own[:], changes[:] = 0, 0.0
        for qubit in range(qubits):
            own[qubit >> 6, basis[qubit]] |= ONE << np.uint64(qubit & 63)
        _count_clashes(basis, having, planes, near)
        gain = _account(near, packed, prices, own, 1.0, changes)
        for moves_made in range(1, max_moves + 1):
            rise, qubit, letter = _best_move(basis, changes)
            gains[number] = gain + rise
            if rise <= min_improvement * (gain + rise):
                break
            before, basis[qubit] = basis[qubit], letter
            if moves_made < max_moves:
                _recount(having[qubit, before], having[qubit, letter], planes, near, moving)
                gain += _account(near, packed, prices, own, -1.0, changes)
                own[qubit >> 6, before] ^= ONE << np.uint64(qubit & 63)
                own[qubit >> 6, letter] ^= ONE << np.uint64(qubit & 63)
                gain += _account(moving, packed, prices, own, 1.0, changes)


@kernel
def _count_clashes(basis: Letters, having: Words, planes: Words, near: Words) -> None:
    """Fill the planes, and `near` with the terms that may have at most one clash."""
    for start in range(0, len(near), _TILE):
        end = min(start + _TILE, len(near))
        ones, twos, fours, eights = (
            planes[0, start:end],
            planes[1, start:end],
            planes[2, start:end],
            planes[3, start:end],
        )
        far = planes[4, start:end]
        planes[:, start:end] = 0
        for qubit in range(len(basis)):
            first = having[qubit, (basis[qubit] + 1) % 3, start:end]
            second = having[qubit, (basis[qubit] + 2) % 3, start:end]
            for word in range(len(ones)):
                carry = first[word] | second[word]
                ones[word], carry = ones[word] ^ carry, ones[word] & carry
                twos[word], carry = twos[word] ^ carry, twos[word] & carry
                fours[word], carry = fours[word] ^ carry, fours[word] & carry
                eights[word], far[word] = eights[word] ^ carry, far[word] | eights[word] & carry
    for word in range(len(near)):
        near[word] = ~(planes[1, word] | planes[2, word] | planes[3, word] | planes[4, word])


@kernel
def _recount(rising: Words, falling: Words, planes: Words, before: Words, after: Words) -> None:
    """Add a clash to some terms and take one from others. List those near before, and after."""
    ones, twos, fours, eights, far = planes[0], planes[1], planes[2], planes[3], planes[4]
    for word in range(len(ones)):
        down = falling[word]
        changed = carry = (rising[word] | down) & ~far[word]
        before[word] = changed & ~(twos[word] | fours[word] | eights[word])
        ones[word], carry = ones[word] ^ carry, (ones[word] ^ down) & carry
        twos[word], carry = twos[word] ^ carry, (twos[word] ^ down) & carry
        fours[word], carry = fours[word] ^ carry, (fours[word] ^ down) & carry
        eights[word], carry = eights[word] ^ carry, (eights[word] ^ down) & carry
        far[word] |= carry
        after[word] = changed & ~(twos[word] | fours[word] | eights[word] | carry)


@kernel
def _account(
    terms: Words, packed: Words, prices: Floats, own: Words, sign: float, changes: Floats
) -> float:
    """Enter these terms in `changes`, or take them out. Returns what that adds to the gain."""
    gain = 0.0
    for word in range(len(terms)):
        left = terms[word]
        while left:
            term = 64 * word + lowest_bit(left)
            left &= left - ONE
            if term >= len(prices):
                break
            clashes, qubit, letter = 0, 0, 0
            for part in range(len(own)):
                for candidate in range(3):
                    clashing = packed[term, part, candidate] & ~own[part, candidate]
                    if clashing:
                        clashes += popcount(clashing)
                        qubit, letter = 64 * part + lowest_bit(clashing), candidate
            price = sign * prices[term]
            if clashes == 1:
                changes[qubit, letter] += price
            elif clashes == 0:
                gain += price
                for part in range(len(own)):
                    support = packed[term, part, 0] | packed[term, part, 1] | packed[term, part, 2]
                    while support:
                        changes[64 * part + lowest_bit(support), 3] += price
                        support &= support - ONE
    return gain


@kernel
def _best_move(basis: Letters, changes: Floats) -> tuple[float, int, int]:
    """The rise in gain, the qubit and the letter. The rise is 0 if no move has any."""
    best, best_qubit, best_letter = 0.0, 0, 0
    for qubit in range(len(basis)):
        for letter in range(3):
            rise = changes[qubit, letter] - changes[qubit, 3]
            if rise > best and letter != basis[qubit]:
                best, best_qubit, best_letter = rise, qubit, letter
    return best, best_qubit, best_letter
