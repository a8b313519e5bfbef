"""Turns jobs and shots into the seconds that a device bills."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from qiskit import QuantumCircuit

from ..execution import (
    SECONDS_PER_JOB,
    SECONDS_PER_SHOT,
    Couplers,
    Host,
    bills_the_clock,
    has_ibm_rates,
)
from ..planning import Round


class Meter:
    """For one run. NaN stands for seconds that are not known."""

    def __init__(self, host: Host, couplers: Couplers) -> None:
        self._host, self._couplers = host, couplers
        self._durations: dict[tuple[int, int, float], float] = {}
        self._last_job_ended: float | None = None
        self._pauses = 0.0

    @property
    def billed_pauses(self) -> float:
        """The seconds between rounds, if they are billed, as in a Session."""
        return self._pauses if self._pauses and bills_the_clock(self._host) else 0.0

    @contextmanager
    def jobs_running(self) -> Iterator[None]:
        if self._last_job_ended is not None:
            self._pauses += time.monotonic() - self._last_job_ended
        yield
        self._last_job_ended = time.monotonic()

    def seconds_per_shot(self, circuit: QuantumCircuit, planned: Round) -> float:
        """The circuit's duration and the pause after it, at the round's mean noise factor."""
        design, factors = planned.design, self._host.treatment.noise_factors or (1.0,)
        gates, durations = int(design.bases.gate_counts().max()), []
        for factor in factors:
            if (key := (id(circuit), gates, factor)) not in self._durations:
                found = self._host.seconds_per_shot(
                    circuit, design.terms.qubits, design.bases, self._couplers, factor
                )
                self._durations[key] = math.nan if found is None else found
            durations.append(self._durations[key])
        return float(np.average(durations, weights=planned.in_rows(()).by_factor.sum(axis=1)))

    def billed(self, jobs: float, shots: int, seconds_per_shot: float) -> float:
        """At IBM's rates. Another provider has its own."""
        if not has_ibm_rates(self._host.backend):
            return math.nan
        return SECONDS_PER_JOB * jobs + shots * float(np.fmax(SECONDS_PER_SHOT, seconds_per_shot))
