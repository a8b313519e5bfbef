"""Noiseless Aer: simulate the circuit once for each parameter set, and draw every basis from it."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ..paulis import pack, unpack
from ._aer import AerSettings
from ._circuits import is_pure
from ._light_cone import LightCone
from ._limits import declared_limits
from ._service import Bits, Part, Service
from ._simulator import Simulator
from ._states import State

_LEAST_UNLIMITED = 10**6  # Aer's own limit; a lower one stands in for a device's.
_METHODS = ("automatic", "statevector", "density_matrix", "stabilizer", "matrix_product_state")


def can_simulate_once(circuit: QuantumCircuit, backend: BackendV2 | None) -> bool:
    """Whether every shot would measure the same pure state, on a backend that sets no limits."""
    aer = AerSettings.of(backend)
    if aer is None or not aer.is_noiseless or aer.method not in _METHODS:
        return False
    return min(declared_limits(backend)) >= _LEAST_UNLIMITED and is_pure(circuit)


@dataclass(frozen=True)
class _FinishedJob:
    """A simulation's bits, in the form of a job."""

    bits: list[Bits]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def job_id(self) -> str:
        return self.name

    def result(self) -> list[Bits]:
        return self.bits


class SimulationService(Service):
    """Serves one parameter set of one circuit, and keeps its state between rounds."""

    is_simulation = True

    def __init__(self, backend: BackendV2) -> None:
        self._simulator = Simulator(AerSettings(backend, dict(backend.options.items())))
        self._states: dict[tuple[int, bytes], tuple[State, LightCone]] = {}

    def submit(self, parts: Sequence[Part], seed: int) -> Any:
        rng = np.random.default_rng(seed)
        return _FinishedJob([self._measure(part, rng) for part in parts])

    def read(self, result: Any, parts: Sequence[Part]) -> list[Bits]:
        return list(result)

    def _measure(self, part: Part, rng: np.random.Generator) -> Bits:
        key = id(part.circuit), part.values[0].tobytes()
        if key not in self._states:
            cone = LightCone.of(part.circuit, part.qubits)
            self._states[key] = self._simulator.state(cone, part.values[0]), cone
        state, cone = self._states[key]
        width = cone.circuit.num_qubits
        if len(cone.measured) == width:
            return part.shots, state.sample(part.bases, part.shots, rng)
        bits = state.sample(part.bases.widened(cone.measured, width), part.shots, rng)
        return part.shots, pack(unpack(bits, width)[:, cone.measured])
