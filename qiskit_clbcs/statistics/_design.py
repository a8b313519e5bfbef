"""The design of one round: its bases, their shots, and what each term weighs in each of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .. import _storage
from ..paulis import IDENTITY, Bases, Cover, Floats, Ints, Matrix, Paulis, Terms, row_of, scaled
from ._readings import Weights


@dataclass(frozen=True, eq=False)
class Design:
    """A linear estimator, fixed before its shots are taken. Users see it as a `Plan`.

    One shot weighs a term by the product of its term weight and its entry weight. Per-term means
    need only the first, which spares the largest designs an array over all entries.

    Attributes:
        terms: The observables.
        bases: The distinct bases.
        shots: (bases,) all positive.
        cover: Which basis reads which term.
        term_weights: (observables, terms)
        entry_weights: (observables, entries), or (observables, 0) for all ones.
        assumed_readout: (terms,) the readout factors that the weights were divided by. The
            measured ones take their place once they are known.
    """

    terms: Terms
    bases: Bases
    shots: Ints
    cover: Cover
    term_weights: Matrix
    entry_weights: Floats
    assumed_readout: Floats

    @property
    def observables(self) -> range:
        return range(len(self.entry_weights))

    def shot_weights(self, observable: int) -> Floats:
        """(entries,) what one shot's eigenvalue adds to this observable's value."""
        weights = row_of(self.term_weights, self.observables[observable])[self.cover.terms]
        return weights * self.entry_weights[observable] if self.entry_weights.size else weights

    def weights(self, observable: int, per_basis: Floats, per_mask: Floats | float = 1) -> Weights:
        """One observable's weights, times a factor for each basis and for each mask."""
        own = row_of(self.term_weights, observable)[self.cover.masks.terms]
        return Weights(own * per_mask, self.entry_weights[observable], per_basis)

    def mask_coefficients(self, shots: Floats | Ints) -> Matrix:
        """(observables, masks): the coefficients that these (bases,) shots account for."""
        cover, masks = self.cover, self.cover.masks
        weights = scaled(self.term_weights, self.assumed_readout)
        if not cover.is_product:
            weights = weights[:, masks.terms]
        if not self.entry_weights.size:
            return scaled(weights, cover.per_mask(shots))
        repeated = np.repeat(shots, cover.sizes)
        sums = [
            np.bincount(cover.entry_masks, row * repeated, len(masks)) for row in self.entry_weights
        ]
        return csr_array(weights.toarray() * sums)

    def coefficients(self) -> Matrix:
        """(observables, terms): what the design estimates."""
        return self.cover.masks.columns_per_term(self.mask_coefficients(self.shots))

    def to_arrays(self) -> dict[str, Any]:
        """Without `assumed_readout`, which only a checkpoint needs."""
        return {
            "num_qubits": self.terms.num_qubits,
            "qubits": self.terms.qubits,
            "terms": self.terms.paulis.letters(),
            **self.bases.to_arrays(),
            "shots": self.shots,
            "term_weights": self.term_weights.data,
            "term_weight_columns": self.term_weights.indices,
            "term_weight_offsets": self.term_weights.indptr,
            "entry_weights": self.entry_weights,
        }

    @classmethod
    def from_arrays(cls, arrays: _storage.Arrays) -> Design:
        qubits, num_qubits = _storage.qubits(arrays)
        letters = _storage.array(arrays, "terms", np.uint8, (None, len(qubits)))
        bases = Bases.from_arrays(arrays, len(qubits))
        shots = _storage.array(arrays, "shots", np.int64, (len(bases),))
        per_entry = np.ascontiguousarray(_storage.finite(arrays, "entry_weights", (None, None)))
        if not (letters.size and len(per_entry)):
            raise ValueError("it lacks terms or observables")
        _storage.check_range("the letters of its terms", letters, 0, IDENTITY)
        if shots.min() < 1 or sum(shots.tolist()) > _storage.MAX_COUNT:
            raise ValueError("a shot count is out of range")
        per_term = _stored_term_weights(arrays, len(per_entry), len(letters))
        paulis = Paulis.from_letters(letters)
        if paulis.is_identity.any() or len(paulis.unique()[0]) < len(paulis):
            raise ValueError("a term is the identity, or is listed twice")
        cover = Cover.of(paulis, bases)
        if per_entry.shape[1] not in (0, cover.num_entries):
            raise ValueError("its entry weights do not fit its terms and bases")
        terms = Terms(paulis, per_term, np.zeros(len(per_entry)), qubits, num_qubits)
        return cls(terms, bases, shots, cover, per_term, per_entry, np.ones(len(terms)))


def _stored_term_weights(arrays: _storage.Arrays, observables: int, terms: int) -> Matrix:
    """Checked here, because SciPy trims or trusts the parts of a matrix that do not fit."""
    values = _storage.finite(arrays, "term_weights", (None,))
    columns = _storage.array(arrays, "term_weight_columns", np.int64, values.shape)
    offsets = _storage.array(arrays, "term_weight_offsets", np.int64, (observables + 1,))
    _storage.check_range("term_weight_columns", columns, 0, terms - 1)
    if offsets[0] != 0 or offsets[-1] != len(values) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError("term_weight_offsets does not divide the weights among the observables")
    rows = np.repeat(np.arange(observables), np.diff(offsets))
    if len(np.unique(rows * terms + columns)) < len(values):
        raise ValueError("a term has two weights in one observable")
    return csr_array((values, columns, offsets), shape=(observables, terms))
