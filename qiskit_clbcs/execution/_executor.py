"""Submits the jobs of a round, then waits for them, and loses none that has finished."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..paulis import Floats, Ints, Words, kernel, offsets_of
from ..statistics import Samples
from ._jobs import JobTable
from ._journal import Journal
from ._lost_jobs import has_failed, means_job_is_lost
from ._service import Bits, Service
from ._stored_jobs import read_bits, read_job_id


class Executor:
    """The jobs of one run. `stop` and `cancel` may be called from any thread."""

    def __init__(self, load_job: Callable[[str], Any] | None, unread: dict[str, Any]) -> None:
        """`unread` holds jobs by id until they are read, and outlives a run that fails."""
        self._load_job, self._unread = load_job, unread
        self._stopped = self._cancelled = self._finished = False
        self._deciding = threading.Lock()
        self.submitting = threading.Lock()  # Held from a submission until its id is stored.
        self.job_ids: list[str] = []
        self.unfetched: dict[str, Path] = {}  # the file of each stored job that gave no result

    def stop(self) -> bool:
        """Submit nothing more, but read the jobs already sent. False if the run has finished."""
        with self._deciding:
            self._stopped = not self._finished
        return self._stopped

    def cancel(self) -> None:
        """Stop, and ask the provider to cancel the jobs that are not read yet."""
        self._cancelled = self.stop()
        for job_id in list(self.job_ids):
            # It may have finished just now, and the others must be cancelled all the same.
            with contextlib.suppress(Exception):
                self._unread[job_id].cancel()

    def raise_if_stopped(self) -> None:
        if self._stopped:
            raise CancelledError

    def finish(self) -> None:
        """From here on it is too late to stop."""
        with self._deciding:
            self.raise_if_stopped()
            self._finished = True

    def run(
        self, table: JobTable, service: Service, journal: Journal, rng: np.random.Generator
    ) -> tuple[list[Samples], Exception | None]:
        """Run one round's jobs, or take them up from the journal.

        Returns:
            The samples of each experiment, and the first failure if there was one. After a
            failure, the samples hold all that could still be had.
        """
        seeds = rng.integers(2**53, size=table.num_jobs).tolist()
        returned: dict[int, Bits] = {}
        try:
            self._run(_RoundJobs(service, table, seeds, journal), returned)
        except Exception as failure:
            return table.samples(returned), failure
        return table.samples(returned), None

    def _run(self, jobs: _RoundJobs, returned: dict[int, Bits]) -> None:
        stored_ids: dict[int, str | None] = {}
        for number in range(jobs.table.num_jobs):
            job_id = jobs.journal.read(f"job-{number}", read_job_id)
            read = partial(read_bits, table=jobs.table, job=number)
            if (stored := jobs.journal.read(f"job-{number}-bits", read)) is not None:
                returned[number] = stored
            else:
                stored_ids[number] = None if jobs.service.is_simulation else job_id
        # The second pass submits the stored jobs that turn out to be lost only when read.
        while stored_ids:
            stored_ids = dict.fromkeys(self._submit_and_read(jobs, stored_ids, returned))

    def _submit_and_read(
        self, jobs: _RoundJobs, stored_ids: dict[int, str | None], returned: dict[int, Bits]
    ) -> list[int]:
        """Returns the numbers of the jobs to submit again."""
        started, failures, lost = {}, [], []
        for number, stored_id in stored_ids.items():
            try:
                taken_up = self._take_up(jobs, number, stored_id) if stored_id else None
                started[number] = taken_up or self._submit(jobs, number)
            except Exception as failure:
                failures.append(failure)
                break
        for number, (job_id, job) in started.items():
            try:
                if not (self._cancelled and job_id in self._unread and has_failed(job)):
                    self._read(jobs, number, job, returned)
                    self._unread.pop(job_id, None)
            except _UnusableResultError as failure:
                jobs.journal.write(f"job-{number}", partial(dict, id=""))
                failures.append(failure)
            except Exception as failure:
                if job_id != stored_ids[number]:
                    failures.append(failure)
                elif means_job_is_lost(failure, job_id):
                    lost.append(number)
                    self._unread.pop(job_id, None)
                else:
                    self.unfetched[job_id] = jobs.journal.path(f"job-{number}")
                    failures.append(failure)
        self.raise_if_stopped()
        if failures:
            raise failures[0]
        return lost

    def _take_up(self, jobs: _RoundJobs, number: int, job_id: str) -> tuple[str, Any] | None:
        """The job that an earlier attempt submitted, unless it is lost or has failed."""
        try:
            job = self._unread.get(job_id)
            if job is None:
                job = (self._load_job or jobs.service.find)(job_id)
            is_usable = job is not None and not has_failed(job)
        except Exception as failure:
            if not means_job_is_lost(failure, job_id):
                self.unfetched[job_id] = jobs.journal.path(f"job-{number}")
                raise
            is_usable = False
        if not is_usable:
            self._unread.pop(job_id, None)
            return None
        self._track(job_id, job)
        return job_id, job

    def _submit(self, jobs: _RoundJobs, number: int) -> tuple[str, Any]:
        parts = [part for _, part in jobs.table.parts(number)]
        with self.submitting:
            self.raise_if_stopped()
            job = jobs.service.submit(parts, jobs.seeds[number])
            job_id = str(job.job_id())
            if not jobs.service.is_simulation:
                self._track(job_id, job)
                jobs.journal.write(f"job-{number}", partial(dict, id=job_id))
        return job_id, job

    def _track(self, job_id: str, job: Any) -> None:
        self._unread[job_id] = job
        self.job_ids.append(job_id)
        if self._cancelled:  # The request came while this job was on its way.
            self.cancel()

    def _read(self, jobs: _RoundJobs, number: int, job: Any, returned: dict[int, Bits]) -> None:
        shots, bits = returned[number] = _collect(jobs, number, job)
        jobs.journal.write(f"job-{number}-bits", partial(dict, shots=shots, bits=bits))


@dataclass(frozen=True, eq=False)
class _RoundJobs:
    """What it takes to submit, read and store the jobs of one round."""

    service: Service
    table: JobTable
    seeds: list[int]
    journal: Journal


class _UnusableResultError(Exception):
    """The job finished, but asking for its result again would not help."""


def _collect(jobs: _RoundJobs, number: int, job: Any) -> Bits:
    """Wait for a job, and read its rows."""
    result = job.result()
    members, parts = zip(*jobs.table.parts(number), strict=True)
    try:
        pieces = zip(members, jobs.service.read(result, parts), strict=True)
        shots, bits = jobs.table.in_row_order(list(pieces))
    except Warning:
        raise
    except Exception as error:
        raise _UnusableResultError(f"{type(error).__name__}: {error}") from error
    if not shots.all():
        raise _UnusableResultError("a circuit came back with no shots")
    # Shots rebuilt from counts are sorted, and the two folds of a row must be independent.
    uniform = np.random.default_rng([jobs.seeds[number], 1]).random(len(bits))
    offsets = offsets_of(shots)
    if size := parts[0].twirl_shots:  # A shot has to stay with its randomisation.
        places_in_row = np.arange(len(bits)) - offsets[:-1].repeat(shots)
        offsets = np.append(np.flatnonzero(places_in_row % size == 0), len(bits))
    _shuffle(bits, offsets, uniform)
    return shots, bits


@kernel
def _shuffle(bits: Words, offsets: Ints, uniform: Floats) -> None:
    for row in range(len(offsets) - 1):
        for shot in range(offsets[row], offsets[row + 1]):
            other = offsets[row] + int(uniform[shot] * (shot - offsets[row] + 1))
            for word in range(bits.shape[1]):
                bits[shot, word], bits[other, word] = bits[other, word], bits[shot, word]
