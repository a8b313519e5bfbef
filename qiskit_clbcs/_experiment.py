"""What packages hand each other on the way to a device: experiments, and a provider's limits."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from .paulis import Bases, Floats, Ints, Words

RowSizes = tuple[int, ...]  # The shots that a row may have, largest first. Empty allows any.
UNLIMITED = 2**62
# At a fractional noise factor, each gate has an extra fold in some of this many turns. A row's
# *phase* is its turn, plus this number if it rounds the count of such turns up.
FOLD_TURNS = 16


class Role(enum.Enum):
    """What an experiment's shots are for."""

    STATE = enum.auto()
    READOUT_CALIBRATION = enum.auto()


@dataclass(frozen=True)
class Twirling:
    """How a row's shots fall into randomisations, each one circuit. None leaves a number to us."""

    randomisations: int | None = None  # of each row
    shots: int | None = None  # of each randomisation

    @property
    def least_row(self) -> int:
        """A row's shots are a multiple of this."""
        return (self.randomisations or 1) * (self.shots or 1)


@dataclass(frozen=True)
class RowLimits:
    """What a provider asks of the rows of a job, which all have the same shots."""

    most_shots: int
    step: int = 1  # The provider rounds a row's shots up to a multiple of this.
    rows_per_job: int = UNLIMITED
    shots_per_job: int = UNLIMITED
    job_charge: float = 0.0  # In shots. With none, rows are what the provider charges for.
    twirling: Twirling | None = None

    def rows_in_a_job(self, shots: int) -> int:
        """The most that fit, with this many shots each."""
        return max(1, min(self.rows_per_job, self.shots_per_job // shots))

    @property
    def least_basis_shots(self) -> int:
        """Under twirling, the fewest with an error bar: two randomisations, or one of one shot."""
        if self.twirling is None:
            return 1
        has_one_cluster = self.step > 1 and self.twirling.randomisations in (None, 1)
        return self.step * (2 if has_one_cluster else 1)


@dataclass(frozen=True, eq=False)
class RoundShots:
    """The shots that a round's experiments are to take."""

    by_factor: Ints  # (noise factors, bases)
    calibration: int
    sizes: RowSizes
    twirl_shots: int  # those of one randomisation; 0 without twirling


@dataclass(frozen=True, eq=False)
class Rows:
    """An experiment's shots as a provider takes them. A row is one circuit, run many times.

    Attributes:
        bases: (rows,) the basis of each, in rising order.
        shots: (rows,)
        flips: (rows, words) the qubits that are flipped just before they are read.
        phases: (rows,) at a fractional noise factor, which of the ways to fold each row takes.
    """

    bases: Ints
    shots: Ints
    flips: Words
    phases: Ints | None = None

    @classmethod
    def of(cls, shots: Ints, sizes: RowSizes, words: int) -> Rows:
        """Split each basis's shots into rows of these sizes, with no flips."""
        bases: Ints = np.arange(len(shots))
        if sizes:
            counts = row_counts(shots, sizes)
            bases = np.repeat(bases, counts.sum(axis=1))
            shots = np.repeat(np.tile(sizes, len(shots)), counts.ravel())
        return cls(bases, shots, np.zeros((len(bases), words), np.uint64))

    def __len__(self) -> int:
        return len(self.shots)


@dataclass(frozen=True, eq=False)
class Experiment:
    """Shots of one circuit at one set of parameter values, in a list of bases."""

    role: Role
    circuit: QuantumCircuit
    values: Floats  # (the circuit's parameters,)
    qubits: Ints  # qubit i of a basis is the circuit's qubit qubits[i]
    bases: Bases
    rows: Rows
    noise_factor: float = 1.0
    twirl_shots: int = 0  # those of one randomisation; 0 without twirling


def extra_turns(noise_factor: float) -> float:
    """In how many of its turns a gate has an extra fold, on average."""
    return FOLD_TURNS * ((noise_factor - 1) / 2 % 1)


def row_counts(shots: Ints, sizes: RowSizes) -> Ints:
    """(bases, sizes): how many rows of each size make up each basis's shots."""
    rest, counts = shots.copy(), np.zeros((len(shots), len(sizes)), np.int64)
    for place, size in enumerate(sizes):
        counts[:, place], rest = np.divmod(rest, size)
    # Filling from the top can take more rows than one smaller size alone.
    for place, size in enumerate(sizes):
        better = (shots % size == 0) & ((shots // size < counts.sum(axis=1)) | (rest > 0))
        counts[better], rest[better] = 0, 0
        counts[better, place] = shots[better] // size
    return counts
