"""The error of a run that stopped after it had begun to spend shots."""

from __future__ import annotations

from collections.abc import Sequence

from ..statistics._outcomes import Outcomes


class ExecutionError(RuntimeError):
    """A run failed while taking shots. It carries what was already paid for.

    Attributes:
        job_ids: Every job that the run submitted or took up.
        outcomes: The :class:`Outcomes` so far, one for each parameter set that has any.
    """

    def __init__(
        self, message: str, job_ids: Sequence[str] = (), outcomes: Sequence[Outcomes] = ()
    ) -> None:
        super().__init__(message)
        self.job_ids = list(job_ids)
        self.outcomes = list(outcomes)


class RefusalError(ExecutionError, ValueError):
    """A limit that only the first shots showed to be too low."""
