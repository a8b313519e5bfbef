"""The covariances of the terms that a state model implies.

Terms with the same off-axis letters form a block. Two of them multiply to a string along the
axes, so their covariance follows from the model's distribution. Covariances between blocks are
taken as zero: on molecular ground states, knowing them saves only one or two percent more.

An entangled basis also reads terms together whose off-axis letters differ, such as XX and YY. With
gates, a block is therefore all commuting terms that are off the axes on the same qubits.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..paulis import IDENTITY, Bools, Cover, Floats, Ints, Letters, Paulis, kernel, offsets_of, pack
from ._state_model import StateModel

# Solving costs the cube of this. Terms of larger blocks count as independent.
_LARGEST_BLOCK = 1000
_RELATIVE_RIDGE = 0.004  # Keeps weights from leaning on a correlation that only looks perfect.


@dataclass(frozen=True, eq=False)
class Blocks:
    """A partition of the terms, and the layout of one square matrix for each part, end to end."""

    of_term: Ints  # (terms,) block numbers, smallest blocks first

    @classmethod
    def by_label(cls, labels: Ints) -> Blocks:
        _, places, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        return cls(np.argsort(np.argsort(sizes, kind="stable"))[places])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.of_term)

    @cached_property
    def members(self) -> Ints:
        """(terms,) block after block."""
        return np.argsort(self.of_term, kind="stable")

    @cached_property
    def by_size(self) -> list[tuple[Ints, slice]]:
        """For each size: the (blocks, size) terms, and where their matrices lie."""
        groups: list[tuple[Ints, slice]] = []
        first_term = first_value = 0
        for size, count in zip(*np.unique(self.sizes, return_counts=True), strict=True):
            terms = self.members[first_term : first_term + count * size].reshape(count, size)
            groups.append((terms, slice(first_value, first_value + count * size**2)))
            first_term, first_value = first_term + count * size, first_value + count * size**2
        return groups

    @cached_property
    def row_and_column(self) -> tuple[Ints, Ints]:
        """For each term: where its row starts, and its place within any row of its block."""
        columns = np.empty(len(self.of_term), np.int32)
        for terms, _ in self.by_size:
            columns[terms] = np.arange(terms.shape[1])
        starts = offsets_of(self.sizes**2)[self.of_term]
        return (starts + columns * self.sizes[self.of_term]).astype(np.int32), columns

    def places(self, terms: Ints) -> Ints:
        """From (..., k) terms of one block each to the (..., k, k) places of their matrices."""
        rows, columns = self.row_and_column
        return np.asarray(rows[terms][..., None] + columns[terms][..., None, :])


class _Factors(NamedTuple):
    """Each term as a sign, times a string along the axes, times what its block has in common."""

    labels: Ints  # (terms,) equal within a block
    on_axis: Bools  # (terms, qubits) the string
    signs: Floats  # (terms,)
    is_diagonal: Bools  # (terms,) whether the string is all of it

    @classmethod
    def qubit_wise(cls, letters: Letters, axes: Letters) -> _Factors:
        on_axis = letters == axes
        off_axis = Paulis.from_letters(np.where(on_axis, np.uint8(IDENTITY), letters))
        return cls(off_axis.unique()[1], on_axis, np.ones(len(letters)), off_axis.is_identity)

    @classmethod
    def with_gates(cls, letters: Letters, axes: Letters) -> _Factors:
        """Rename each qubit's letters cyclically so that its axis is Z. Then Y is i X Z."""
        is_x, is_y = letters == (axes + 1) % 3, letters == (axes + 2) % 3
        flips, ys = pack(is_x | is_y), is_y.sum(axis=1)
        places = Paulis(flips, np.zeros_like(flips), len(axes)).unique()[1]
        signs = 1.0 - 2 * (ys // 2 % 2)
        return cls(
            2 * places + ys % 2, is_y | (letters == axes), signs, np.asarray(~flips.any(axis=1))
        )


@dataclass(frozen=True, eq=False)
class Covariance:
    """A block-diagonal covariance matrix of the terms' eigenvalues."""

    variances: Floats  # (terms,)
    blocks: Blocks | None = None  # None takes all terms as independent
    values: Floats = field(default_factory=lambda: np.zeros(0))  # the blocks' matrices

    @classmethod
    def of_average_state(cls, terms: int) -> Covariance:
        """The paper's assumption."""
        return cls(np.ones(terms))

    @classmethod
    def independent(cls, state_model: StateModel) -> Covariance:
        """Only the variances, from means that are shrunk toward zero where shots were few."""
        shrunk = state_model.term_means * state_model.term_counts / (state_model.term_counts + 2)
        return cls(1 - shrunk**2 + state_model.ridge)

    @classmethod
    def correlated(
        cls, state_model: StateModel, terms: Paulis, sizes: Floats, *, with_gates: bool = False
    ) -> Covariance:
        """With the covariances within each block. `sizes` are the terms' |coefficients|."""
        factors = _Factors.with_gates if with_gates else _Factors.qubit_wise
        labels, on_axis, signs, is_diagonal = factors(terms.letters(), state_model.axes)
        too_large = np.bincount(labels)[labels] > _LARGEST_BLOCK
        blocks = Blocks.by_label(np.where(too_large, -1 - np.arange(len(terms)), labels))
        values, variances = [], np.empty(len(terms))
        for members, _ in blocks.by_size:
            leaders = members[np.arange(len(members)), sizes[members].argmax(axis=1)]
            # Each block is led by its largest term, or by the identity, whose mean is known.
            leading = on_axis[leaders] & ~is_diagonal[leaders, None]
            strings = np.concatenate([leading[:, None], on_axis[members]], axis=1)
            moments = _second_moments(state_model, strings)
            if with_gates:
                own = np.column_stack([signs[leaders], signs[members]])
                moments *= own[:, :, None] * own[:, None, :]
            with_leader, among = moments[:, 0, 1:], moments[:, 1:, 1:]
            square = np.where(
                is_diagonal[leaders], 1, _leader_square(state_model, members, with_leader)
            )
            # Means along a column of the moments keep the result positive semidefinite.
            among -= square[:, None, None] * with_leader[:, :, None] * with_leader[:, None, :]
            diagonal = np.einsum("bii->bi", among)
            diagonal += state_model.ridge + _RELATIVE_RIDGE * diagonal
            variances[members] = diagonal
            values.append(among.ravel())
        return cls(variances, blocks, np.concatenate(values))

    def matrices(self, terms: Ints) -> Floats:
        """(cells, k, k) for the (cells, k) terms of one block each."""
        assert self.blocks is not None
        return self.values[self.blocks.places(terms)]

    def of_sums(self, cover: Cover, weights: Floats) -> Floats:
        """(bases,) the variance of the sum of each basis's terms, with a weight for each entry."""
        if self.blocks is None:
            return np.add.reduceat(weights**2 * self.variances[cover.terms], cover.offsets[:-1])
        blocks, entries = self.blocks, (cover.offsets, cover.terms, weights)
        layout = blocks.of_term, offsets_of(blocks.sizes), *blocks.row_and_column
        return _quadratic_forms(*entries, *layout, self.values)


@kernel
def _quadratic_forms(
    offsets: Ints,
    terms: Ints,
    weights: Floats,
    block_of: Ints,
    block_starts: Ints,
    rows: Ints,
    columns: Ints,
    values: Floats,
) -> Floats:
    """Each entry meets the earlier ones of its basis and block, which wait side by side."""
    forms, ends = np.zeros(len(offsets) - 1), block_starts.copy()
    earlier_columns, earlier_weights = np.empty(len(rows), np.uint32), np.empty(len(rows))
    for basis in range(len(forms)):
        for entry in range(offsets[basis], offsets[basis + 1]):
            term, weight = terms[entry], weights[entry]
            block, row, across = block_of[term], values[rows[term] :], 0.0
            for place in range(np.uint64(block_starts[block]), np.uint64(ends[block])):
                across += earlier_weights[place] * row[earlier_columns[place]]
            forms[basis] += weight * (weight * row[columns[term]] + 2 * across)
            earlier_columns[ends[block]], earlier_weights[ends[block]] = columns[term], weight
            ends[block] += 1
        for term in terms[offsets[basis] : offsets[basis + 1]]:
            ends[block_of[term]] = block_starts[block_of[term]]
    return forms


def _second_moments(state_model: StateModel, strings: Bools) -> Floats:
    """For (blocks, k, qubits) sets of qubits, the mean product of the eigenvalues of each pair."""
    sets = strings.astype(float)
    signs = 1 - 2 * (sets @ state_model.configurations.T.astype(float) % 2)
    moments = (signs * state_model.probabilities) @ signs.transpose(0, 2, 1)
    moments += (1 - state_model.probabilities.sum()) * _product_moments(state_model.product, sets)
    return np.asarray(moments * _product_moments(1 - 2 * state_model.flip_probabilities, sets))


def _product_moments(means: Floats, sets: Floats) -> Floats:
    """The product of the means over the qubits that are in just one set of each pair."""
    logs = np.log(np.maximum(np.abs(means), 1e-6))
    own, signs = sets @ logs, 1 - 2 * (sets @ (means < 0) % 2)
    shared = (sets * logs) @ sets.transpose(0, 2, 1)
    exponents = np.maximum(own[:, :, None] + own[:, None, :] - 2 * shared, -100)
    return np.asarray(np.exp(exponents) * signs[:, :, None] * signs[:, None, :])


def _leader_square(state_model: StateModel, members: Ints, with_leader: Floats) -> Floats:
    """The squared mean of each block's leader, from all its terms, less what noise would give."""
    counts, means = state_model.term_counts[members], state_model.term_means[members]
    mean = (counts * with_leader * means).sum(axis=1)
    mean /= np.maximum((counts * with_leader**2).sum(axis=1), 1e-9)
    shots = (counts * with_leader**2).max(axis=1)
    return np.asarray((np.minimum(mean**2, 1) - 2 / (shots + 1)).clip(min=0))
