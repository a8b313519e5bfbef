"""What a device bills, at the rates in IBM's guide to estimating a job's run time."""

from __future__ import annotations

from qiskit.providers import BackendV2

from ._probing import is_from_ibm, is_simulator

SECONDS_PER_JOB = 2.0
SECONDS_PER_SHOT = 0.00035  # A circuit that lasts longer, with its pause, is billed its own time.
JOB_CHARGE_IN_SHOTS = SECONDS_PER_JOB / SECONDS_PER_SHOT


def has_ibm_rates(backend: BackendV2 | None) -> bool:
    """All but another provider's device. A simulator stands in for one of IBM's."""
    return backend is None or is_from_ibm(backend) or is_simulator(backend)
