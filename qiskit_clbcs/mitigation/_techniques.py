"""The experiments that a round takes under mitigation, and how their samples combine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit

from .._experiment import FOLD_TURNS, Experiment, Role, RoundShots, Rows, extra_turns
from ..paulis import Bases, Floats, Ints
from ..statistics import Design, Measurement, Samples
from ._calibration import CalibratedMeasurement
from ._twirl import in_clusters, twirled_rows, without_twirl

# From one row of a basis to the next. It visits all turns, and neighbours lie far apart.
_TURN_STEP = 7


@dataclass(frozen=True, eq=False)
class Mitigation:
    """A round is one experiment for each noise factor, and then perhaps a readout calibration."""

    corrects_readout: bool = False
    noise_factors: tuple[float, ...] = ()  # empty without extrapolation
    # Experiments that share a circuit object share a pub.
    _empty_circuits: dict[int, QuantumCircuit] = field(default_factory=dict)

    def experiments_for(
        self,
        circuit: QuantumCircuit,
        values: Floats,
        design: Design,
        shots: RoundShots,
        rng: np.random.Generator,
    ) -> list[Experiment]:
        """What to run for one round of the state that the circuit makes at these values."""
        qubits, bases, experiments = design.terms.qubits, design.bases, []
        for factor, own in zip(self.noise_factors or (1.0,), shots.by_factor, strict=True):
            rows = self._rows(bases, own, shots, rng)
            if factor % 2 != 1:
                rows = replace(rows, phases=self._phases(rows, factor, rng))
            experiments.append(Experiment(Role.STATE, circuit, values, qubits, bases, rows, factor))
        if self.corrects_readout:
            width, all_z = circuit.num_qubits, Bases.computational(len(qubits))
            empty = self._empty_circuits.setdefault(width, QuantumCircuit(width))
            rows = self._rows(all_z, np.array([shots.calibration]), shots, rng)
            experiments.append(
                Experiment(Role.READOUT_CALIBRATION, empty, np.zeros(0), qubits, all_z, rows)
            )
        return [replace(one, twirl_shots=shots.twirl_shots) for one in experiments]

    def combine(self, experiments: Sequence[Experiment], samples: Sequence[Samples]) -> Measurement:
        """The round's measurement, from what came back of each experiment. It may be little."""
        found = [
            in_clusters(without_twirl(own, one.rows), one.twirl_shots, self._rows_per_cluster)
            for one, own in zip(experiments, samples, strict=True)
        ]
        calibration = found.pop() if self.corrects_readout else None
        amplified = tuple(found) if self.noise_factors else ()
        state = Samples.pooled(amplified) if amplified else found[0]
        # A run can be cut off before any of the calibration has come back.
        if calibration is None or not len(calibration.bits):
            return Measurement(state, amplified=amplified)
        return CalibratedMeasurement(state, calibration, amplified=amplified)

    def combine_each(
        self, experiments: Sequence[Experiment], samples: Sequence[Samples]
    ) -> list[Measurement]:
        """The measurements of several states, whose experiments are listed one after another."""
        count = self.experiments_per_round
        starts = range(0, len(experiments), count)
        return [
            self.combine(experiments[at : at + count], samples[at : at + count]) for at in starts
        ]

    @property
    def experiments_per_round(self) -> int:
        return max(len(self.noise_factors), 1) + self.corrects_readout

    @property
    def _rows_per_cluster(self) -> int:
        return 2 if self.corrects_readout else 1

    def _rows(self, bases: Bases, own: Ints, shots: RoundShots, rng: np.random.Generator) -> Rows:
        if self.corrects_readout:
            return twirled_rows(bases, own, shots.sizes, rng)
        return Rows.of(own, shots.sizes, bases.num_words)

    def _phases(self, rows: Rows, factor: float, rng: np.random.Generator) -> Ints:
        """A basis takes all turns from a random start, and rounds at random: its mean is exact."""
        starts = rng.integers(FOLD_TURNS, size=rows.bases[-1] + 1)[rows.bases]
        numbers = np.arange(len(rows)) // self._rows_per_cluster
        rounds_up = rng.random(numbers[-1] + 1)[numbers] < extra_turns(factor) % 1
        return np.asarray((starts + _TURN_STEP * numbers) % FOLD_TURNS + FOLD_TURNS * rounds_up)
