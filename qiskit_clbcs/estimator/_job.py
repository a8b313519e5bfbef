"""The job that `run` returns."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.providers import JobError, JobStatus, JobTimeoutError


class CancelledJobError(JobError, CancelledError):  # type: ignore[misc]
    """Qiskit's jobs raise one or the other, so callers may catch either."""


class EstimatorJob(BasePrimitiveJob):  # type: ignore[misc]
    """Waits its turn on the estimator's worker thread, and can be cancelled while it runs."""

    def __init__(self, on_cancel: Callable[[], None]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._on_cancel: Callable[[], None] | None = on_cancel
        self._status = JobStatus.QUEUED
        self._outcome: Any = None
        self._changed = threading.Condition()

    def result(self, timeout: float | None = None) -> PrimitiveResult[PubResult]:
        """Wait for the result, or raise what stopped the job."""
        with self._changed:
            if not self._changed.wait_for(self.in_final_state, timeout):
                raise JobTimeoutError(f"The job is still running after {timeout} s; wait longer.")
        if self._status != JobStatus.DONE:
            raise self._outcome
        return self._outcome

    def status(self) -> JobStatus:
        return self._status

    def done(self) -> bool:
        return bool(self._status == JobStatus.DONE)

    def running(self) -> bool:
        return bool(self._status == JobStatus.RUNNING)

    def cancelled(self) -> bool:
        return bool(self._status == JobStatus.CANCELLED)

    def in_final_state(self) -> bool:
        return self._status not in (JobStatus.QUEUED, JobStatus.RUNNING)

    def cancel(self) -> bool:
        """Stop, and cancel the remote jobs that have not finished. False if it is too late."""
        on_cancel = self._on_cancel
        if self._move_to(JobStatus.CANCELLED, CancelledJobError("The job was cancelled.")):
            assert on_cancel is not None
            on_cancel()
        return self.cancelled()

    def __repr__(self) -> str:
        return f"<EstimatorJob {self.job_id()}: {self._status.name}>"

    def __getstate__(self) -> dict[str, Any]:
        with self._changed:
            self._changed.wait_for(self.in_final_state)
        return self.__dict__ | {"_changed": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _changed=threading.Condition())

    def _work(self, function: Callable[[], PrimitiveResult[PubResult]]) -> None:
        if self._move_to(JobStatus.RUNNING, None):
            try:
                self._move_to(JobStatus.DONE, function())
            except BaseException as error:
                self._move_to(JobStatus.ERROR, error)

    def _move_to(self, status: JobStatus, outcome: Any) -> bool:
        with self._changed:
            if self.in_final_state():
                return False
            self._status, self._outcome = status, outcome
            if self.in_final_state():
                self._on_cancel = None
            self._changed.notify_all()
            return True
