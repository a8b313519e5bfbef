"""What the rest of the package needs from anything that takes shots."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from .._experiment import RowLimits
from ..paulis import Bases, Bools, Floats, Ints, Words


@dataclass(frozen=True, eq=False)
class Part:
    """The rows of one job that share a circuit and its measured qubits."""

    circuit: QuantumCircuit
    qubits: Ints
    values: Floats  # (rows, the circuit's parameters)
    bases: Bases  # one for each row
    flips: Bools  # (rows, qubits)
    shots: Ints  # (rows,)
    noise_factor: float = 1.0
    fold_phases: Ints | None = None  # (rows,) at a fractional noise factor
    twirl_shots: int = 0  # those of one randomisation; 0 without twirling

    @property
    def phases(self) -> Ints:
        """(rows,) `fold_phases`, or zeros."""
        return np.zeros(len(self.shots), int) if self.fold_phases is None else self.fold_phases


Bits = tuple[
    Ints, Words
]  # of a part or a job: the shots that each row returned, and all of them in order


class Service(ABC):
    """A sampler, a backend, or a simulation."""

    target: Target | None = None
    # A simulation takes any shots for each row, and has no readout error to twirl.
    is_simulation = False

    def row_limits(self) -> RowLimits | None:
        """What one job may hold, and what it costs. None for a simulation."""
        return None

    @abstractmethod
    def submit(self, parts: Sequence[Part], seed: int) -> Any:
        """Start a job, without waiting for it."""

    @abstractmethod
    def read(self, result: Any, parts: Sequence[Part]) -> list[Bits]:
        """The bits in a job's result."""

    def find(self, job_id: str) -> Any:
        """The job with this id, or None if jobs do not outlive their process here."""
        return None
