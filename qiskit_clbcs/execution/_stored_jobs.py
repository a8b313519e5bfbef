"""Jobs in a checkpoint: their table, and each one's id and bits, checked as they are read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _storage
from .._experiment import FOLD_TURNS, Experiment, Rows
from ..paulis import Ints, Words, pack
from ._jobs import JobTable
from ._service import Bits


def table_to_arrays(table: JobTable) -> dict[str, Any]:
    rows = table.rows
    columns = {"bases": rows.bases, "shots": rows.shots, "flips": rows.flips}
    if rows.phases is not None:
        columns["phases"] = rows.phases
    return {"requests": table.owners, "jobs": table.jobs} | columns


def table_from_arrays(
    arrays: _storage.Arrays, experiments: Sequence[Experiment], *, twirled: bool
) -> JobTable:
    """The experiments with the stored rows in place of their own, which must hold equal shots."""
    words = max(one.bases.num_words for one in experiments)
    flips = _storage.array(arrays, "flips", np.uint64, (None, words))
    names = ("requests", "bases", "shots", "jobs")
    owners, bases, shots, jobs = (_storage.array(arrays, n, np.int64, (len(flips),)) for n in names)
    _storage.check_range("the rows' shots", shots, 1, _storage.MAX_COUNT // max(len(shots), 1))
    _storage.check_range("the rows' experiments", owners, 0, len(experiments) - 1)
    if (np.diff(owners) < 0).any():
        raise ValueError("the rows are not listed experiment by experiment")
    if has_stray_bits(flips, experiments, owners) or (flips.any() and not twirled):
        raise ValueError("it flips qubits that this run does not twirl")
    restored, edges = [], np.searchsorted(owners, np.arange(len(experiments) + 1))
    for one, own in zip(experiments, map(slice, edges[:-1], edges[1:]), strict=True):
        rows = Rows(bases[own], shots[own], flips[own, : one.bases.num_words])
        if one.rows.phases is not None:
            phases = _storage.array(arrays, "phases", np.int64, (len(flips),))
            _storage.check_range("the rows' phases", phases, 0, 2 * FOLD_TURNS - 1)
            rows = replace(rows, phases=phases[own])
        _check_shots(rows, one)
        if flips.any():
            _check_twirl(rows, len(one.qubits))
        restored.append(replace(one, rows=rows))
    _check_jobs(jobs, shots)
    return JobTable(restored, jobs)


def read_job_id(arrays: _storage.Arrays) -> str:
    """Empty for a job whose result was of no use."""
    return str(_storage.array(arrays, "id", str, ()))


def read_bits(arrays: _storage.Arrays, table: JobTable, job: int) -> Bits:
    """What one job returned."""
    members = np.flatnonzero(table.jobs == job)
    shots = _storage.array(arrays, "shots", np.int64, (len(members),))
    bits = _storage.array(arrays, "bits", np.uint64, (sum(shots.tolist()), table.num_words))
    # A provider may return more shots or fewer, but does not move them from row to row.
    asked = table.rows.shots[members]
    if shots.min() < 1 or (len(bits) == asked.sum() and (shots != asked).any()):
        raise ValueError("its shots do not fit the plan's rows")
    if has_stray_bits(bits, table.experiments, table.owners[members].repeat(shots)):
        raise ValueError("it has bits for qubits that were not measured")
    return shots, np.ascontiguousarray(bits)


def has_stray_bits(bits: Words, experiments: Sequence[Experiment], owners: Ints) -> bool:
    """Whether a row of `bits` has one set beyond the qubits of the experiment that owns it."""
    widths = np.array([len(one.qubits) for one in experiments])
    beyond = pack(np.arange(64 * bits.shape[1]) >= widths[:, None])
    return bool((bits & beyond[owners]).any())


def _check_shots(rows: Rows, planned: Experiment) -> None:
    _storage.check_range("the rows' bases", rows.bases, 0, len(planned.bases) - 1)
    totals = (
        np.bincount(rows.bases, rows.shots),
        np.bincount(planned.rows.bases, planned.rows.shots),
    )
    if (np.diff(rows.bases) < 0).any() or not np.array_equal(*totals):
        raise ValueError("its rows do not add up to its shots")


def _check_twirl(rows: Rows, qubits: int) -> None:
    if not all(np.array_equal(column[::2], column[1::2]) for column in (rows.bases, rows.shots)):
        raise ValueError("the twirled rows are not in pairs")
    if (rows.flips[::2] ^ rows.flips[1::2] != pack(np.ones((1, qubits), bool))).any():
        raise ValueError("the flips of a pair of rows are not complements")


def _check_jobs(jobs: Ints, shots: Ints) -> None:
    numbers, first_rows = np.unique(jobs, return_index=True)
    if not np.array_equal(numbers, np.arange(len(numbers))):
        raise ValueError("its jobs are not numbered in order")
    # Only a simulation mixes row sizes, and it takes one job.
    if len(numbers) > 1 and (shots != shots[first_rows][jobs]).any():
        raise ValueError("the rows of a job differ in their shots")
