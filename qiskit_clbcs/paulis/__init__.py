"""Internal: Pauli terms and bases; which basis reads which term, and from which bits."""

from ._amplitudes import Amplitudes, probabilities_in
from ._bases import Bases
from ._bits import (
    ONE,
    Bools,
    Floats,
    Ints,
    Letters,
    Words,
    bit_at,
    kernel,
    lowest_bit,
    offsets_of,
    pack,
    popcount,
    positions_in,
    unpack,
)
from ._covering import Cover, sums_by_column, sums_by_row
from ._entangled_covering import covered_terms, errors_flipping_each_bit
from ._gates import (
    GATE_MATRICES,
    NO_GATE,
    Gates,
    anticommuting,
    bit_planes,
    conjugate_planes,
    gate_list,
    through_gate,
)
from ._matrices import Matrix, row_of, scaled, squared, squared_norms, times
from ._strings import IDENTITY, Paulis, Z
from ._terms import Terms

__all__ = [
    "GATE_MATRICES",
    "IDENTITY",
    "NO_GATE",
    "ONE",
    "Amplitudes",
    "Bases",
    "Bools",
    "Cover",
    "Floats",
    "Gates",
    "Ints",
    "Letters",
    "Matrix",
    "Paulis",
    "Terms",
    "Words",
    "Z",
    "anticommuting",
    "bit_at",
    "bit_planes",
    "conjugate_planes",
    "covered_terms",
    "errors_flipping_each_bit",
    "gate_list",
    "kernel",
    "lowest_bit",
    "offsets_of",
    "pack",
    "popcount",
    "positions_in",
    "probabilities_in",
    "row_of",
    "scaled",
    "squared",
    "squared_norms",
    "sums_by_column",
    "sums_by_row",
    "through_gate",
    "times",
    "unpack",
]
