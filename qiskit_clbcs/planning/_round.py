"""One round of one state, as it is decided before its shots and as it stands after them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _storage
from .._experiment import RoundShots, RowSizes
from ..paulis import Floats, Ints
from ..statistics import Design, FoldWeights, Measurement, Readings, RoundEstimate


@dataclass(frozen=True, eq=False)
class Round:
    """What the planner hands on, and a checkpoint stores.

    Attributes:
        design: The bases, their shots and the weights.
        calibration_shots: The shots that readout mitigation may add.
        is_final: Whether it covers every term and is meant to finish the estimate.
        fold_weight: The fraction of the remaining coefficients that it estimates. None leaves
            that to cross-fitting.
        variance_inflation: (observables,) how many times larger its variance would be, had it
            covered every term.
        later_shots: The shots that are expected to follow it, once shots have shown that.
        factor_shots: (noise factors, bases) how extrapolation divides the design's shots.
        twirl_shots: Those of one randomisation; 0 without twirling.
    """

    design: Design
    calibration_shots: int
    is_final: bool
    fold_weight: float | None
    variance_inflation: Floats
    later_shots: int = 0
    factor_shots: Ints | None = None
    twirl_shots: int = 0

    @property
    def shots(self) -> int:
        return int(self.design.shots.sum()) + self.calibration_shots

    def in_rows(self, sizes: RowSizes) -> RoundShots:
        by_factor = self.design.shots[None] if self.factor_shots is None else self.factor_shots
        return RoundShots(by_factor, self.calibration_shots, sizes, self.twirl_shots)

    def to_arrays(self) -> dict[str, Any]:
        arrays = self.design.to_arrays()
        if self.factor_shots is not None:
            arrays["factor_shots"] = self.factor_shots
        if self.twirl_shots:
            arrays["twirl_shots"] = self.twirl_shots
        return arrays | {
            "readout": self.design.assumed_readout,
            "calibration_shots": self.calibration_shots,
            "complete": self.is_final,
            "kept": math.nan if self.fold_weight is None else self.fold_weight,
            "shortfall": self.variance_inflation,
        }

    @classmethod
    def from_arrays(cls, arrays: _storage.Arrays) -> Round:
        design, weight = Design.from_arrays(arrays), float(arrays["kept"])
        readout = _storage.array(arrays, "readout", float, (len(design.terms),))
        factor_shots, twirl_shots = None, 0
        if "factor_shots" in arrays:
            factor_shots = _storage.array(
                arrays, "factor_shots", np.int64, (None, len(design.shots))
            )
        if "twirl_shots" in arrays:
            twirl_shots = int(_storage.array(arrays, "twirl_shots", np.int64, ()))
        return cls(
            replace(design, assumed_readout=readout),
            int(arrays["calibration_shots"]),
            bool(arrays["complete"]),
            None if math.isnan(weight) else weight,
            _storage.array(arrays, "shortfall", float, (len(design.observables),)),
            factor_shots=factor_shots,
            twirl_shots=twirl_shots,
        )


@dataclass(frozen=True, eq=False)
class FinishedRound:
    """A round whose shots are in."""

    design: Design
    measurement: Measurement
    readings: Readings
    fold_weights: FoldWeights  # what its two folds count for in the estimate
    own_estimate: RoundEstimate  # as if it counted in full
    twirl_shots: int = 0
