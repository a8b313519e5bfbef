"""How many shots and circuits a provider takes, under each provider's own names."""

from __future__ import annotations

import math
from typing import Any

from qiskit.providers import BackendV2

from .._experiment import UNLIMITED, RowLimits, Twirling
from ._bill import JOB_CHARGE_IN_SHOTS, has_ibm_rates
from ._probing import is_simulator

_MOST_SHOTS_PER_ROW = 100_000  # IBM's usual limit, taken where a provider states none.
# Aer seeds circuit i with seed + 2113 i and, when it runs shot by shot, shot k with that + k.
# Longer rows would share samples with their neighbours.
_MOST_SHOTS_PER_AER_ROW = 2048
_BRAKET_PROGRAM_SET = "braket.ir.openqasm.program_set"


def limits_of(
    backend: BackendV2 | None,
    shots_per_job: int,
    twirling: Twirling | None,
    *,
    row_is_circuit: bool,
) -> RowLimits:
    shots, circuits = declared_limits(backend)
    shots = min(shots, _MOST_SHOTS_PER_AER_ROW if is_simulator(backend) else _MOST_SHOTS_PER_ROW)
    per_job = _smallest(shots_per_job, getattr(_program_set(backend), "maximumTotalShots", None))
    if (least := least_shots(backend)) > per_job:
        raise ValueError(
            f"The backend takes at least {least} shots a circuit, but max_shots_per_job is "
            f"{shots_per_job}. Raise it."
        )
    most, step = min(shots, per_job), least
    if twirling is not None:
        step = twirling.least_row * math.ceil(least / twirling.least_row)
        if step > per_job:
            raise ValueError(
                f"The sampler's twirling takes {step:,} shots a basis at a time, but "
                f"max_shots_per_job is {shots_per_job:,}. Raise it, or twirl in fewer shots."
            )
        most = step if twirling.shots and twirling.randomisations else max(most, step)
    charge = JOB_CHARGE_IN_SHOTS if has_ibm_rates(backend) else 0.0
    return RowLimits(
        most, step, circuits if row_is_circuit else UNLIMITED, per_job, charge, twirling
    )


def declared_limits(backend: BackendV2 | None) -> tuple[int, int]:
    """The most shots a circuit, and circuits a job."""
    if backend is None:
        return UNLIMITED, UNLIMITED
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    ionq = getattr(backend, "_max_shots", None)
    shots = _smallest(
        getattr(backend, "max_shots", None),
        getattr(configuration, "max_shots", None),
        getattr(backend, "MAX_SHOTS", None),  # AQT
        None if ionq == 1 else ionq,  # IonQ's simulator says 1, and takes any number.
        *(most for _, most in _shot_ranges(backend)),
    )
    executables = getattr(_program_set(backend), "maximumExecutables", None)
    circuits = _smallest(backend.max_circuits, executables)
    # AQT's sampler wraps the backend in one that transpiles.
    if isinstance(wrapped := getattr(backend, "_backend", None), BackendV2):
        shots = min(shots, declared_limits(wrapped)[0])
    return shots, circuits


def least_shots(backend: BackendV2 | None) -> int:
    """The fewest shots a circuit. Some of Braket's devices refuse a handful."""
    return max([1, *(int(least) for least, _ in _shot_ranges(backend))])


def _shot_ranges(backend: BackendV2 | None) -> list[tuple[Any, ...]]:
    validated = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
    braket = getattr(getattr(_braket_properties(backend), "service", None), "shotsRange", None)
    ranges = (validated, tuple(braket) if braket else None)
    return [one for one in ranges if isinstance(one, tuple)]


def _braket_properties(backend: BackendV2 | None) -> Any:
    return getattr(getattr(backend, "_device", None), "properties", None)


def _program_set(backend: BackendV2 | None) -> Any:
    """The limits of a Braket device that takes all circuits of a job as one task."""
    return getattr(_braket_properties(backend), "action", {}).get(_BRAKET_PROGRAM_SET)


def _smallest(*limits: Any) -> int:
    return int(min([UNLIMITED, *(limit for limit in limits if limit)]))
