"""Shots from a BackendV2, through its `run`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, JobError

from .._experiment import RowLimits, Twirling
from ..paulis import Words
from ._aer import AerSettings
from ._binding import Binder
from ._couplers import Couplers
from ._folding import GateTreatment
from ._limits import least_shots, limits_of
from ._probing import device_target, gates_of, is_simulator
from ._service import Bits, Part, Service

# Binding in Aer spares it reading a long circuit once a row. It cannot then see that a wide
# circuit is Clifford, so those are bound here.
_LONG_CIRCUIT = 200
_WIDE_CIRCUIT = 20


class BackendService(Service):
    """Runs each row as one circuit, or lets Aer bind a template where that is faster."""

    def __init__(
        self, backend: BackendV2, shots_per_job: int, couplers: Couplers, treatment: GateTreatment
    ) -> None:
        self._backend, self._shots_per_job = backend, shots_per_job
        self.target = device_target(backend)
        self._binder = Binder(gates_of(backend), self.target, couplers, treatment)

    def row_limits(self) -> RowLimits:
        twirling = Twirling(randomisations=1) if self._binder.treatment.varies_by_row else None
        return limits_of(self._backend, self._shots_per_job, twirling, row_is_circuit=True)

    def submit(self, parts: Sequence[Part], seed: int) -> Any:
        options: dict[str, Any] = {"shots": max(int(parts[0].shots[0]), least_shots(self._backend))}
        if is_simulator(self._backend) or hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = seed
        if not self._binds_in_aer(parts):
            rng = np.random.default_rng([seed, 2])
            circuits = [circuit for part in parts for circuit in self._binder.circuits(part, rng)]
            return self._backend.run(circuits, **options)
        pubs = [pub for part in parts for pub in self._binder.templates(part)]
        binds = [dict(zip(one.parameters, rows.T.tolist(), strict=True)) for one, rows in pubs]
        return self._backend.run([one for one, _ in pubs], parameter_binds=binds, **options)

    def read(self, result: Any, parts: Sequence[Part]) -> list[Bits]:
        if not result.success:
            raise JobError(f"The backend's job failed: {result.status}")
        found, first = [], 0
        for part in parts:
            rows = [
                _shots_of(result.get_counts(first + row), part) for row in range(len(part.shots))
            ]
            found.append((np.array([len(row) for row in rows]), np.concatenate(rows)))
            first += len(rows)
        return found

    def find(self, job_id: str) -> Any:
        owners = (self._backend, getattr(self._backend, "provider", None))
        owner = next((one for one in owners if hasattr(one, "retrieve_job")), None)
        return None if owner is None else owner.retrieve_job(job_id)

    def _binds_in_aer(self, parts: Sequence[Part]) -> bool:
        aer = AerSettings.of(self._backend)
        return (
            aer is not None
            and self.target is None
            and not self._binder.treatment.twirls
            and aer.has_ideal_template
            and all(
                len(part.circuit) > _LONG_CIRCUIT
                and part.circuit.num_qubits <= _WIDE_CIRCUIT
                and not part.circuit.has_control_flow_op()
                for part in parts
            )
        )


def _shots_of(counts: dict[str, int], part: Part) -> Words:
    """Our register holds the lowest bits of an outcome."""
    size, ours = 8 * -(-len(part.qubits) // 64), (1 << len(part.qubits)) - 1
    numbers = (int(key.replace(" ", ""), 2) & ours for key in counts)
    raw = b"".join(number.to_bytes(size, "little") for number in numbers)
    return np.frombuffer(raw, "<u8").reshape(len(counts), -1).repeat(list(counts.values()), axis=0)
