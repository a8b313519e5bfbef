"""The inner loops of post-processing. Their work grows with shots times covered terms.

They take a `Samples` and a `Cover` as plain arrays. `bits` is (shots, words), and `offsets` says
where each basis's shots start. `spans` says where its entries start and end, `entry_masks`
gives each entry's row of `masks`, and a parity weighs `per_mask` times `per_entry`.
"""

import numpy as np

from ..paulis import (
    NO_GATE,
    ONE,
    Floats,
    Gates,
    Ints,
    Letters,
    Words,
    errors_flipping_each_bit,
    kernel,
    lowest_bit,
    popcount,
)

_BLOCK = 2048  # Shots at a time, so that they stay in the fastest cache.
_SIGNIFICANT = 9.0  # A mean counts once it is three standard errors from zero.
# A basis with less than one in this many of the shots is too light for a flip in it to matter.
_MOST_FLIPPED_BASES = 5000


@kernel
def _sign(bits: Words, mask: Words) -> float:
    shared = np.uint64(0)
    for word in range(len(mask)):
        shared ^= bits[word] & mask[word]
    return 1.0 - 2.0 * (popcount(shared) & 1)


@kernel
def _masked(columns: Words, size: int, masks: Words, mask: int, out: Words) -> None:
    """For each shot of a block, one word that has the parity of the bits under the mask."""
    chosen = masks[mask, 0]
    for shot in range(size):
        out[shot] = columns[0, shot] & chosen
    for word in range(1, masks.shape[1]):
        chosen = masks[mask, word]
        for shot in range(size):
            out[shot] ^= columns[word, shot] & chosen


@kernel
def _load(bits: Words, start: int, size: int, columns: Words) -> None:
    """Transpose a block of shots, so that the loops over shots vectorise."""
    for word in range(bits.shape[1]):
        for shot in range(size):
            columns[word, shot] = bits[start + shot, word]


@kernel
def parity_sums(bits: Words, offsets: Ints, spans: Ints, entry_masks: Ints, masks: Words) -> Floats:
    """For each mask, the sum of its parity, as +1 or -1, over all shots that use it."""
    sums = np.zeros(len(masks))
    columns, masked = np.empty((bits.shape[1], _BLOCK), np.uint64), np.empty(_BLOCK, np.uint64)
    for basis in range(len(offsets) - 1):
        for start in range(offsets[basis], offsets[basis + 1], _BLOCK):
            size = min(_BLOCK, offsets[basis + 1] - start)
            _load(bits, start, size, columns)
            for mask in entry_masks[spans[basis, 0] : spans[basis, 1]]:
                _masked(columns, size, masks, mask, masked)
                odd = 0
                for shot in range(size):
                    odd += popcount(masked[shot]) & 1
                sums[mask] += size - 2 * odd
    return sums


@kernel
def _weigh(
    columns: Words,
    entries: tuple[int, int],
    entry_masks: Ints,
    masks: Words,
    per_mask: Floats,
    per_entry: Floats,
    scratch: Words,
    out: Floats,
) -> None:
    """For each shot of a block, the weighted sum of the parities of a range of entries."""
    out[:] = 0.0
    for entry in range(entries[0], entries[1]):
        weight = per_mask[entry_masks[entry]] * (per_entry[entry] if len(per_entry) else 1.0)
        if weight != 0:
            _masked(columns, len(out), masks, entry_masks[entry], scratch)
            for shot in range(len(out)):
                out[shot] += -weight if popcount(scratch[shot]) & 1 else weight


@kernel
def shot_values(
    bits: Words,
    offsets: Ints,
    spans: Ints,
    entry_masks: Ints,
    masks: Words,
    per_mask: Floats,
    per_entry: Floats,
) -> Floats:
    """(shots,) the weighted sum of each."""
    columns, masked = np.empty((bits.shape[1], _BLOCK), np.uint64), np.empty(_BLOCK, np.uint64)
    values = np.empty(len(bits))
    for basis in range(len(offsets) - 1):
        entries = spans[basis, 0], spans[basis, 1]
        for start in range(offsets[basis], offsets[basis + 1], _BLOCK):
            block = values[start : min(start + _BLOCK, offsets[basis + 1])]
            _load(bits, start, len(block), columns)
            _weigh(columns, entries, entry_masks, masks, per_mask, per_entry, masked, block)
    return values


@kernel
def basis_moments(
    bits: Words,
    offsets: Ints,
    spans: Ints,
    entry_masks: Ints,
    masks: Words,
    per_mask: Floats,
    per_entry: Floats,
) -> tuple[Floats, Floats, Floats]:
    """For each basis: the mean of a shot's weighted sum, the sum of squares about that mean, and
    the furthest that any shot lies from it.
    """
    means, squares, furthest = np.zeros((3, len(offsets) - 1))
    columns, masked = np.empty((bits.shape[1], _BLOCK), np.uint64), np.empty(_BLOCK, np.uint64)
    values = np.empty(_BLOCK)
    for basis in range(len(means)):
        first, total, total_square, lowest, highest = 0.0, 0.0, 0.0, 0.0, 0.0
        for start in range(offsets[basis], offsets[basis + 1], _BLOCK):
            size = min(_BLOCK, offsets[basis + 1] - start)
            _load(bits, start, size, columns)
            entries = spans[basis, 0], spans[basis, 1]
            _weigh(columns, entries, entry_masks, masks, per_mask, per_entry, masked, values[:size])
            if start == offsets[basis]:
                first = values[0]  # Sums about one value lose no digits to a large mean.
            for shot in range(size):
                total += values[shot] - first
                total_square += (values[shot] - first) ** 2
                lowest = min(lowest, values[shot] - first)
                highest = max(highest, values[shot] - first)
        shots = offsets[basis + 1] - offsets[basis]
        if shots:
            means[basis] = first + total / shots
            squares[basis] = max(total_square - total**2 / shots, 0.0)
            furthest[basis] = max(highest - total / shots, total / shots - lowest)
    return means, squares, furthest


@kernel
def lone_residuals(
    bits: Words,
    offsets: Ints,
    spans: Ints,
    entry_masks: Ints,
    masks: Words,
    per_mask: Floats,
    per_entry: Floats,
    sums: Floats,
    counts: Floats,
) -> Floats:
    """For each basis with one shot, its distance from what all the other shots expect of it.

    That shot's sum has no sample variance of its own, and the square of this stands in.
    A mean that may be noise is taken as zero: noise would spoil the cancellations between terms.
    """
    residuals = np.zeros(len(offsets) - 1)
    for basis in range(len(residuals)):
        if offsets[basis + 1] - offsets[basis] != 1:
            continue
        shot = bits[offsets[basis]]
        for entry in range(spans[basis, 0], spans[basis, 1]):
            mask = entry_masks[entry]
            weight = per_mask[mask] * (per_entry[entry] if len(per_entry) else 1.0)
            if weight != 0:
                sign = _sign(shot, masks[mask])
                rest, others = sums[mask] - sign, counts[mask] - 1
                mean = rest / others if rest**2 > _SIGNIFICANT * others else 0.0
                residuals[basis] += weight * (sign - mean)
    return residuals


@kernel
def _is_light(shots: int, all_shots: int) -> bool:
    return shots == 0 or shots * _MOST_FLIPPED_BASES < all_shots


@kernel
def flip_effects(
    bits: Words,
    offsets: Ints,
    spans: Ints,
    entry_masks: Ints,
    masks: Words,
    per_mask: Floats,
    per_entry: Floats,
    per_basis: Floats,
    letters: Letters,
) -> Floats:
    """(2, qubits, 4): the summed square of what one flipped bit does to the value, and the shots.

    They are binned by `letters`, in which the identity marks a bit that gates have mixed.
    One shot stands for its basis, and the lightest bases of a long list are passed over.
    """
    effects = np.zeros((2, letters.shape[1], 4))
    for basis in range(len(letters)):
        shots = offsets[basis + 1] - offsets[basis]
        if _is_light(shots, offsets[-1]):
            continue
        changes = np.zeros(letters.shape[1])
        for entry in range(spans[basis, 0], spans[basis, 1]):
            mask = entry_masks[entry]
            weight = per_mask[mask] * (per_entry[entry] if len(per_entry) else 1.0)
            if weight != 0:
                change = 2 * weight * _sign(bits[offsets[basis]], masks[mask])
                for word, left in enumerate(masks[mask]):
                    while left:
                        changes[64 * word + lowest_bit(left)] += change
                        left &= left - ONE
        for qubit, letter in enumerate(letters[basis]):
            effects[0, qubit, letter] += shots * (per_basis[basis] * changes[qubit]) ** 2
            effects[1, qubit, letter] += shots
    return effects


@kernel
def spread_flip_effects(
    bits: Words,
    offsets: Ints,
    spans: Ints,
    entry_masks: Ints,
    masks: Words,
    per_mask: Floats,
    per_entry: Floats,
    per_basis: Floats,
    letters: Letters,
    gates: Gates,
) -> Floats:
    """(2, qubits, 3): as `flip_effects`, for an X, Y or Z on a qubit before the gates on it.

    The gates spread such a flip of the state over several bits.
    """
    qubits = letters.shape[1]
    effects = np.zeros((2, qubits, 3))
    for basis in range(len(letters)):
        shots, has_gate = offsets[basis + 1] - offsets[basis], (gates[basis] != NO_GATE).sum(axis=0)
        if _is_light(shots, offsets[-1]) or not has_gate.any():
            continue
        flipping = errors_flipping_each_bit(letters[basis], gates[basis])
        changes, errors = np.zeros(3 * qubits), np.empty(flipping.shape[1], np.uint64)
        for entry in range(spans[basis, 0], spans[basis, 1]):
            mask = entry_masks[entry]
            weight = per_mask[mask] * (per_entry[entry] if len(per_entry) else 1.0)
            if weight != 0:
                change = 2 * weight * _sign(bits[offsets[basis]], masks[mask])
                _errors_flipping(masks[mask], flipping, errors)
                for word, left in enumerate(errors):
                    while left:
                        changes[64 * word + lowest_bit(left)] += change
                        left &= left - ONE
        for qubit in np.flatnonzero(has_gate):
            for letter in range(3):
                change = per_basis[basis] * changes[3 * qubit + letter]
                effects[0, qubit, letter] += shots * change**2
                effects[1, qubit, letter] += shots
    return effects


@kernel
def _errors_flipping(mask: Words, flipping: Words, out: Words) -> None:
    """Those that flip an odd number of the bits under the mask."""
    out[:] = 0
    for word, left in enumerate(mask):
        while left:
            for place in range(len(out)):
                out[place] ^= flipping[64 * word + lowest_bit(left), place]
            left &= left - ONE
