"""Submits the jobs of a round, then waits for them, and loses none that has finished."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import numpy as np

from .. import _storage
from ..paulis._bits import Floats, Ints, Words, kernel, offsets_of
from ._journal import Journal
from ._rows import Request, Returned, Rows
from ._service import Service


class Dispatcher:
    """The jobs of one run. `cancel` may be called from any thread."""

    def __init__(self, load_job: Callable[[str], Any] | None, unread: dict[str, Any]) -> None:
        """`unread` holds jobs by id until they are read, and outlives a run that fails."""
        self._load_job, self._unread = load_job, unread
        self._cancelled = threading.Event()
        self.job_ids: list[str] = []

    def cancel(self) -> None:
        self._cancelled.set()
        for job_id in list(self.job_ids):
            # It may have finished just now, and the others must be cancelled all the same.
            with contextlib.suppress(Exception):
                self._unread[job_id].cancel()

    def stop_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            self.cancel()
            raise CancelledError

    def run(
        self,
        service: Service,
        requests: Sequence[Request],
        rows: Rows,
        journal: Journal,
        rng: np.random.Generator,
        returned: dict[int, Returned],
    ) -> None:
        """Fill `returned`, by job, with all that can be had; then raise the first failure."""
        seeds = rng.integers(2**53, size=rows.num_jobs).tolist()
        started, failures = {}, []
        for number, seed in enumerate(seeds):
            if (stored := journal.read(f"job-{number}-bits", _stored_bits)) is not None:
                returned[number] = stored
                continue
            self.stop_if_cancelled()
            try:
                started[number] = self._start(service, requests, rows, number, seed, journal)
            except Exception as failure:
                failures.append(failure)
                break
        for number, (job_id, job) in started.items():
            self.stop_if_cancelled()
            try:
                found = returned[number] = _collect(
                    service, job, requests, rows, number, seeds[number]
                )
                journal.write(f"job-{number}-bits", partial(dict, shots=found[0], bits=found[1]))
                self._unread.pop(job_id, None)
            except _UnusableResultError as failure:
                journal.write(f"job-{number}", partial(dict, id=""))
                failures.append(failure)
            except Exception as failure:
                failures.append(failure)
        if failures:
            self.stop_if_cancelled()
            raise failures[0]

    def _start(
        self,
        service: Service,
        requests: Sequence[Request],
        rows: Rows,
        number: int,
        seed: int,
        journal: Journal,
    ) -> tuple[str, Any]:
        """Take up the job that an earlier attempt submitted, unless it is lost or has failed."""
        job_id, job = journal.read(f"job-{number}", lambda arrays: str(arrays["id"])), None
        if job_id and not service.is_simulation:
            job = self._unread.pop(job_id, None) or (self._load_job or service.find)(job_id)
        if job is None or _has_failed(job):
            job = service.submit([part for _, part in rows.parts(number, requests)], seed)
        job_id = str(job.job_id())
        if not service.is_simulation:
            self._unread[job_id] = job
            self.job_ids.append(job_id)
            journal.write(f"job-{number}", partial(dict, id=job_id))
        return job_id, job


class _UnusableResultError(Exception):
    """The job finished, but asking for its result again would not help."""


def _has_failed(job: Any) -> bool:
    status = job.status()
    return str(getattr(status, "name", status)).upper() in ("ERROR", "CANCELLED", "FAILED")


def _collect(
    service: Service, job: Any, requests: Sequence[Request], rows: Rows, number: int, seed: int
) -> Returned:
    result = job.result()
    members, parts = zip(*rows.parts(number, requests), strict=True)
    try:
        shots, bits = rows.in_row_order(
            list(zip(members, service.read(result, parts), strict=True))
        )
    except Warning:
        raise
    except Exception as error:
        raise _UnusableResultError(f"{type(error).__name__}: {error}") from error
    if not shots.all():
        raise _UnusableResultError("a circuit came back with no shots")
    # Shots rebuilt from counts are sorted, and the two halves of a row must be independent.
    _shuffle(bits, offsets_of(shots), np.random.default_rng([seed, 1]).random(len(bits)))
    return shots, bits


def _stored_bits(arrays: _storage.Arrays) -> Returned:
    shots = _storage.array(arrays, "shots", np.int64, (None,))
    return shots, _storage.array(arrays, "bits", np.uint64, (int(shots.sum()), None))


@kernel
def _shuffle(bits: Words, offsets: Ints, uniform: Floats) -> None:
    for row in range(len(offsets) - 1):
        for shot in range(offsets[row], offsets[row + 1]):
            other = offsets[row] + int(uniform[shot] * (shot - offsets[row] + 1))
            for word in range(bits.shape[1]):
                bits[shot, word], bits[other, word] = bits[other, word], bits[shot, word]
