"""The rounds of one state as the arrays of an outcomes file, checked as they are read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _storage
from ..paulis import Z
from ..statistics import Extrapolation, FoldWeights, Measurement, Samples
from ._calibration import CalibratedMeasurement


def rounds_to_arrays(
    rounds: Sequence[Measurement],
    fold_weights: Sequence[FoldWeights],
    extrapolation: Extrapolation | None,
) -> dict[str, Any]:
    arrays: dict[str, Any] = {"kept": np.array(fold_weights, float).reshape(-1, 2)}
    for number, one in enumerate(rounds):
        prefixes = _prefixes(number, extrapolation)
        for prefix, samples in zip(prefixes, one.amplified or [one.samples], strict=True):
            arrays |= _storage.prefixed(prefix, samples.to_arrays())
        if isinstance(one, CalibratedMeasurement):
            arrays |= _storage.prefixed(f"calibration{number}.", one.calibration.to_arrays())
    # These let a reader see that a part is missing.
    counts = {
        "calibrated_rounds": sum(isinstance(one, CalibratedMeasurement) for one in rounds),
        "entangled_rounds": sum(one.samples.bases.has_gates for one in rounds),
        "twirled_parts": _twirled_parts(arrays),
    }
    if extrapolation is not None:
        arrays["noise_factors"] = np.array(extrapolation.noise_factors)
        arrays["extrapolators"] = np.array(extrapolation.extrapolators)
    return arrays | {name: count for name, count in counts.items() if count}


def rounds_from_arrays(
    arrays: _storage.Arrays, qubits: int
) -> tuple[list[Measurement], list[FoldWeights], Extrapolation | None]:
    kept, extrapolation = _storage.array(arrays, "kept", float, (None, 2)), _extrapolation(arrays)
    _storage.check_range("kept", kept, 0, 1)
    sections = {name.partition(".")[0] + "." for name in arrays if "." in name}
    calibrated = sum(name.startswith("calibration") for name in sections)
    expected = {name for number in range(len(kept)) for name in _prefixes(number, extrapolation)}
    expected |= {f"calibration{number}." for number in range(calibrated)}
    if sections != expected:
        raise ValueError(f"{min(sections ^ expected)[:-1]} is missing, or is one too many")
    # Only a last round that was cut short can lack the calibration that the others have.
    possible = calibrated in (0, len(kept) - 1, len(kept))
    if "calibrated_rounds" in arrays:  # Files of release 0.1.0 do not count them.
        possible &= calibrated == _count(arrays, "calibrated_rounds")
    if not possible:
        raise ValueError("its rounds and their calibrations do not match")
    rounds = [
        _round(arrays, number, qubits, extrapolation, is_calibrated=number < calibrated)
        for number in range(len(kept))
    ]
    if _count(arrays, "entangled_rounds") != sum(one.samples.bases.has_gates for one in rounds):
        raise ValueError("its rounds and their gates do not match")
    if _count(arrays, "twirled_parts") != _twirled_parts(arrays):
        raise ValueError("its rounds and their twirls do not match")
    return rounds, [(even, odd) for even, odd in kept], extrapolation


def _prefixes(number: int, extrapolation: Extrapolation | None) -> list[str]:
    if extrapolation is None:
        return [f"round{number}."]
    return [f"round{number}_factor{place}." for place in range(len(extrapolation.noise_factors))]


def _twirled_parts(arrays: _storage.Arrays) -> int:
    return sum(name.endswith(".twirl_shots") for name in arrays)


def _count(arrays: _storage.Arrays, name: str) -> int:
    return int(_storage.array(arrays, name, np.int64, ())) if name in arrays else 0


def _extrapolation(arrays: _storage.Arrays) -> Extrapolation | None:
    if "noise_factors" not in arrays:
        return None
    factors = _storage.finite(arrays, "noise_factors", (None,))
    names = _storage.array(arrays, "extrapolators", str, (None,))
    return Extrapolation(tuple(factors.tolist()), tuple(names.tolist()))


def _round(
    arrays: _storage.Arrays,
    number: int,
    qubits: int,
    extrapolation: Extrapolation | None,
    *,
    is_calibrated: bool,
) -> Measurement:
    sections = [_storage.section(arrays, prefix) for prefix in _prefixes(number, extrapolation)]
    parts = [Samples.from_arrays(section, qubits) for section in sections]
    for name, first in parts[0].bases.to_arrays().items():
        if not all(np.array_equal(first, one.bases.to_arrays().get(name, ())) for one in parts):
            raise ValueError(f"the noise factors of round{number} differ in their bases")
    amplified = tuple(parts) if extrapolation else ()
    samples = Samples.pooled(parts) if amplified else parts[0]
    if not is_calibrated:
        return Measurement(samples, amplified=amplified)
    calibration = Samples.from_arrays(_storage.section(arrays, f"calibration{number}."), qubits)
    bases = calibration.bases
    is_all_z = len(bases) == 1 and not bases.has_gates and (bases.letters() == Z).all()
    if not is_all_z or not len(calibration.bits):
        raise ValueError(f"calibration{number} is not shots in the Z basis")
    return CalibratedMeasurement(samples, calibration, amplified=amplified)
