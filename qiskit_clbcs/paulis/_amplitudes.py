"""A statevector seen in a basis. Only simulation and exact variances may read amplitudes."""

import numpy as np
from numpy.typing import NDArray

from ._bits import ONE, Floats, Letters, kernel
from ._gates import GATE_MATRICES, Gates, gate_list
from ._strings import Y, Z

Amplitudes = NDArray[np.complex128]


@kernel
def probabilities_in(state: Amplitudes, letters: Letters, gates: Gates) -> Floats:
    """The distribution of outcomes in one basis; bit i of an index is qubit i."""
    rotated = state.copy()
    for first, second, axis, other_axis in gate_list(gates):
        _apply(rotated, GATE_MATRICES[axis, other_axis], first, second)
    for qubit, letter in enumerate(letters):
        if letter == Z:
            continue
        bit = ONE << np.uint64(qubit)
        for number in range(np.uint64(len(state) // 2)):
            low = number + (number & ~(bit - ONE))
            zero, one = rotated[low], rotated[low + bit]
            if letter == Y:
                one = complex(one.imag, -one.real)
            rotated[low], rotated[low + bit] = zero + one, zero - one
    probabilities, total = np.empty(len(state)), 0.0
    for outcome, amplitude in enumerate(rotated):
        probabilities[outcome] = amplitude.real**2 + amplitude.imag**2
        total += probabilities[outcome]
    probabilities *= 1 / total
    return probabilities


@kernel
def _apply(state: Amplitudes, matrix: Amplitudes, first: int, second: int) -> None:
    """A gate on two qubits, of which the first is the lower."""
    low, high = 1 << first, 1 << second
    for outer in range(0, len(state), 2 * high):
        for middle in range(outer, outer + high, 2 * low):
            for index in range(middle, middle + low):
                places = index, index + high, index + low, index + low + high
                old = state[places[0]], state[places[1]], state[places[2]], state[places[3]]
                for row in range(4):
                    state[np.uint64(places[row])] = (
                        matrix[row, 0] * old[0]
                        + matrix[row, 1] * old[1]
                        + matrix[row, 2] * old[2]
                        + matrix[row, 3] * old[3]
                    )
