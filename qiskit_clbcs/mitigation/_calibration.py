"""Twirled readout error shrinks each parity's mean by one factor, which a calibration measures.

Qiskit's documentation calls the method twirled readout error extinction, or TREX.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..paulis import Cover, Floats, Ints, Words, pack, unpack
from ..statistics import NO_ENTRY_WEIGHTS, Estimate, Measurement, Readings, Samples, Weights

# A mask's own factor is used once it is this many standard errors from zero.
_CLEAR_OF_NOISE = 5.0
# Below this, dividing by a qubit's factor would cost over a hundred times the shots.
_LEAST_FACTOR = 0.1


@dataclass(frozen=True, eq=False)
class CalibratedMeasurement(Measurement):
    """Shots of the state, and shots of all zeros on the same qubits, both with the twirl undone."""

    calibration: Samples

    @property
    def shots(self) -> int:
        return super().shots + len(self.calibration.bits)

    def read(self, cover: Cover) -> Readings:
        correction = ReadoutCorrection.of(self.calibration, cover.masks.bits)
        return Readings(self.samples, cover, correction, self.amplified)


@dataclass(frozen=True, eq=False)
class ReadoutCorrection:
    """The factor of each mask. Without error, every parity of all zeros would read +1."""

    readings: Readings  # of the calibration, under the distinct masks
    places: Ints  # (masks,) among the distinct ones
    factors: Floats  # (masks,)

    @classmethod
    def of(cls, calibration: Samples, masks: Words) -> ReadoutCorrection:
        qubits, shots = calibration.bases.num_qubits, len(calibration.bits)
        masks, places = _distinct(masks)
        readings = Readings(calibration, Cover.of_parities(masks))
        per_qubit = Readings(calibration, Cover.of_parities(pack(np.eye(qubits, dtype=bool)))).means
        if per_qubit.min() < _LEAST_FACTOR:
            raise ValueError(
                f"Calibration read measured qubit {per_qubit.argmin()} wrongly "
                f"{(1 - per_qubit.min()) / 2:.0%} of the time, which cannot be corrected. "
                "Choose a layout that avoids it."
            )
        # A mask's own factor includes crosstalk. Where noise drowns it, as for a long mask,
        # dividing by it would be wild, and the product over its qubits stands in.
        factors = readings.means
        drowned = factors**2 * shots < _CLEAR_OF_NOISE**2 * (1 - factors**2)
        drowned |= factors <= 0
        factors[drowned] = np.exp(unpack(masks[drowned], qubits) @ np.log(per_qubit))
        return cls(readings, places, factors[places])

    @property
    def shots(self) -> int:
        return len(self.readings.samples.bits)

    def uncertainty(self, contributions: Floats) -> Estimate:
        """The calibration's shot noise in a sum of corrected parts, by the delta method."""
        per_mask = np.bincount(self.places, contributions / self.factors).astype(float)
        slopes = Weights(per_mask, NO_ENTRY_WEIGHTS, np.full(1, 1 / self.shots))
        found, _ = self.readings.weighted_sum(slopes)
        return replace(found, value=0.0, jump_square=0.0)


def _distinct(masks: Words) -> tuple[Words, Ints]:
    """The distinct rows, and the place of each among them. Most of a plan's masks are repeats."""
    whole = np.ascontiguousarray(masks).view(f"V{8 * masks.shape[1]}")
    keys = masks[:, 0] if masks.shape[1] == 1 else whole.ravel()
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return masks[firsts], places
