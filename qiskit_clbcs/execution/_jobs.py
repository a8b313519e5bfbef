"""A round's experiments as jobs, and the way back from the jobs' bits to their samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._experiment import Experiment, Rows
from ..paulis import Bases, Ints, Words, offsets_of, positions_in, unpack
from ..statistics import Samples
from ._service import Bits, Part, Service


@dataclass(frozen=True, eq=False)
class JobTable:
    """Which job runs each row. Rows are numbered through all experiments, in their order."""

    experiments: Sequence[Experiment]
    jobs: Ints  # (rows,)

    @classmethod
    def of(cls, experiments: Sequence[Experiment], service: Service) -> JobTable:
        """Rows of one size share jobs, as far as the service's limits allow."""
        shots, limits = (
            np.concatenate([one.rows.shots for one in experiments]),
            service.row_limits(),
        )
        jobs, first_job = np.zeros(len(shots), np.int64), 0
        if limits is None:
            return cls(experiments, jobs)
        for size in np.unique(shots)[::-1].tolist():
            members = np.flatnonzero(shots == size)
            jobs[members] = first_job + np.arange(len(members)) // limits.rows_in_a_job(size)
            first_job = jobs.max() + 1
        return cls(experiments, jobs)

    @property
    def num_jobs(self) -> int:
        return int(self.jobs.max()) + 1

    @cached_property
    def num_words(self) -> int:
        """The 64-bit words of the widest experiment's shots, to which a job's bits are padded."""
        return max(one.bases.num_words for one in self.experiments)

    @cached_property
    def owners(self) -> Ints:
        """(rows,) the experiment of each."""
        return np.repeat(np.arange(len(self.experiments)), [len(e.rows) for e in self.experiments])

    @cached_property
    def rows(self) -> Rows:
        """Those of all experiments."""
        parts = [one.rows for one in self.experiments]
        phases = [np.zeros(len(one), int) if one.phases is None else one.phases for one in parts]
        return Rows(
            np.concatenate([part.bases for part in parts]),
            np.concatenate([part.shots for part in parts]),
            np.concatenate([self._padded(part.flips) for part in parts]),
            np.concatenate(phases) if any(one.phases is not None for one in parts) else None,
        )

    def parts(self, job: int) -> list[tuple[Ints, Part]]:
        """For each circuit and noise factor in a job: its rows, and what to run."""
        groups: dict[tuple[int, bytes, float], list[tuple[Experiment, Ints]]] = {}
        members = np.flatnonzero(self.jobs == job)
        for rows in np.split(members, np.flatnonzero(np.diff(self.owners[members])) + 1):
            one = self.experiments[self.owners[rows[0]]]
            key = id(one.circuit), one.qubits.tobytes(), one.noise_factor
            groups.setdefault(key, []).append((one, rows))
        return [self._part(group) for group in groups.values()]

    def in_row_order(self, pieces: Sequence[tuple[Ints, Bits]]) -> Bits:
        """Join the (rows, bits) of a job's parts."""
        rows = np.concatenate([members for members, _ in pieces])
        counts = np.concatenate([shots for _, (shots, _) in pieces])
        bits = np.concatenate([self._padded(found) for _, (_, found) in pieces])
        if (np.diff(rows) > 0).all():
            return counts, bits
        order = np.argsort(rows)
        return counts[order], bits[positions_in(offsets_of(counts), order)]

    def samples(self, returned: Mapping[int, Bits]) -> list[Samples]:
        """For each experiment, what these jobs returned. Other jobs' rows have no shots."""
        counts = np.zeros(len(self.jobs), np.int64)
        for job, (shots, _) in returned.items():
            counts[self.jobs == job] = shots
        offsets = offsets_of(counts)
        bits = np.empty((offsets[-1], self.num_words), np.uint64)
        for job, (_, found) in returned.items():
            if len(found) == len(bits):
                bits[:] = found
            else:
                bits[positions_in(offsets, np.flatnonzero(self.jobs == job))] = found
        samples, first = [], 0
        for one in self.experiments:
            starts = offsets[first : first + len(one.rows) + 1]
            own = np.ascontiguousarray(bits[starts[0] : starts[-1], : one.bases.num_words])
            row_offsets = starts - starts[0]
            first_rows = np.searchsorted(one.rows.bases, np.arange(len(one.bases) + 1))
            samples.append(Samples(one.bases, row_offsets[first_rows], row_offsets, own))
            first += len(one.rows)
        return samples

    def _part(self, group: list[tuple[Experiment, Ints]]) -> tuple[Ints, Part]:
        first, rows = group[0][0], np.concatenate([members for _, members in group])
        values = [
            np.broadcast_to(one.values, (len(members), len(one.values))) for one, members in group
        ]
        joined = values[0] if len(values) == 1 else np.concatenate(values)
        bases = Bases.concatenate([one.bases[self.rows.bases[members]] for one, members in group])
        phases = None if first.rows.phases is None else self.rows.phases
        # Rows with the same gates share a template, across parameter sets.
        if bases.has_gates or phases is not None:
            keys = (
                [bases.circuit_numbers()]
                if phases is None
                else [phases[rows], bases.circuit_numbers()]
            )
            order = np.lexsort(keys)
            rows, joined, bases = rows[order], joined[order], bases[order]
        return rows, Part(
            first.circuit,
            first.qubits,
            joined,
            bases,
            unpack(self.rows.flips[rows], len(first.qubits)),
            self.rows.shots[rows],
            first.noise_factor,
            None if phases is None else phases[rows],
            first.twirl_shots,
        )

    def _padded(self, bits: Words) -> Words:
        missing = self.num_words - bits.shape[1]
        return np.pad(bits, ((0, 0), (0, missing))) if missing else bits
