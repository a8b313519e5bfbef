"""The bits that one experiment returned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _storage
from ..paulis import Bases, Bools, Ints, Words, offsets_of, pack, positions_in


@dataclass(frozen=True, eq=False)
class Samples:
    """Shots, listed basis by basis, and within a basis in the rows that they came in."""

    bases: Bases
    offsets: Ints  # (bases + 1,) where each basis's shots start
    row_offsets: Ints  # (rows + 1,) where each row's shots start
    bits: Words  # (shots, words); a set bit is the eigenvalue -1
    # (clusters + 1,) where each run of shots that share a twirl starts. None if none do.
    cluster_offsets: Ints | None = None

    @classmethod
    def by_basis(
        cls, bases: Bases, shots: Ints, bits: Words, cluster_offsets: Ints | None = None
    ) -> Samples:
        """With one row for each basis."""
        offsets = offsets_of(shots)
        return cls(bases, offsets, offsets, bits, cluster_offsets)

    @classmethod
    def pooled(cls, parts: Sequence[Samples]) -> Samples:
        """The shots of several experiments in the same bases, without their clusters."""
        shots = np.array([part.shots for part in parts])
        by_basis = np.arange(shots.size).reshape(shots.shape).T.ravel()
        order = positions_in(offsets_of(shots.ravel()), by_basis)
        bits = np.concatenate([part.bits for part in parts])[order]
        return cls.by_basis(parts[0].bases, shots.sum(axis=0), bits)

    @property
    def shots(self) -> Ints:
        """(bases,)"""
        return np.diff(self.offsets)

    @property
    def row_shots(self) -> Ints:
        """(rows,)"""
        return np.diff(self.row_offsets)

    @property
    def clusters(self) -> Ints:
        """(bases,) the number of independent parts: clusters, or else shots."""
        if self.cluster_offsets is None:
            return self.shots
        return np.diff(np.searchsorted(self.cluster_offsets, self.offsets))

    def fold(self, number: int) -> Samples:
        """Every other cluster or shot, from the first (0) or the second (1)."""
        if self.cluster_offsets is None:
            return self.every(2, number)
        return self.of_clusters(np.arange(len(self.cluster_offsets) - 1) % 2 == number)

    def of_clusters(self, chosen: Bools) -> Samples:
        """Those of these clusters. Without twirls, each shot is one."""
        kept, cluster_offsets = chosen, None
        if self.cluster_offsets is not None:
            sizes = np.diff(self.cluster_offsets)
            kept, cluster_offsets = chosen.repeat(sizes), offsets_of(sizes[chosen])
        shots = np.diff(offsets_of(kept.astype(np.int64))[self.offsets])
        return Samples.by_basis(self.bases, shots, self.bits[kept], cluster_offsets)

    def every(self, step: int, first: int = 0) -> Samples:
        """The shots `first`, `first + step`, and so on."""
        offsets, row_offsets = (
            (starts - first + step - 1) // step for starts in (self.offsets, self.row_offsets)
        )
        bits = np.ascontiguousarray(self.bits[first::step])
        return Samples(self.bases, offsets, row_offsets, bits)

    def to_arrays(self) -> dict[str, Any]:
        arrays = self.bases.to_arrays() | {"shots": self.shots, "bits": self.bits}
        if self.cluster_offsets is not None:
            arrays["twirl_shots"] = np.diff(self.cluster_offsets)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: _storage.Arrays, num_qubits: int) -> Samples:
        bases = Bases.from_arrays(arrays, num_qubits)
        shots = _storage.array(arrays, "shots", np.int64, (len(bases),))
        if (shots < 0).any():
            raise ValueError("a shot count is negative")
        shape = (sum(shots.tolist()), bases.num_words)
        bits = np.ascontiguousarray(_storage.array(arrays, "bits", np.uint64, shape))
        if (np.bitwise_or.reduce(bits, axis=0) & ~pack(np.ones((1, num_qubits), bool))).any():
            raise ValueError("a shot has bits beyond the measured qubits")
        if "twirl_shots" not in arrays:
            return cls.by_basis(bases, shots, bits)
        sizes = _storage.array(arrays, "twirl_shots", np.int64, (None,))
        _storage.check_range("twirl_shots", sizes, 1, len(bits))
        if sizes.sum() != len(bits) or not np.isin(offsets_of(shots), offsets_of(sizes)).all():
            raise ValueError("its twirls do not divide the shots of its bases")
        return cls.by_basis(bases, shots, bits, offsets_of(sizes))
