"""Shots from a BackendV2, through its `run`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, JobError
from qiskit_aer import AerSimulator

from ..paulis._bits import Words
from ._probing import device_target, is_simulator, limits_of
from ._service import Bits, Limits, Part, Service

# Binding in Aer spares it reading a long circuit once a row. It cannot then see that a wide
# circuit is Clifford, so those are bound here.
_LONG_CIRCUIT = 200
_WIDE_CIRCUIT = 20


class BackendService(Service):
    def __init__(self, backend: BackendV2, shots_per_job: int) -> None:
        self._backend, self._shots_per_job = backend, shots_per_job
        self.target = device_target(backend)

    def limits(self) -> Limits:
        return limits_of(self._backend, self._shots_per_job, row_is_circuit=True)

    def submit(self, parts: Sequence[Part], seed: int) -> Any:
        options: dict[str, Any] = {"shots": int(parts[0].shots[0])}
        if is_simulator(self._backend) or hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = seed
        pubs = [part.as_pub(self.target) for part in parts]
        if self._binds_in_aer(parts):
            binds = [dict(zip(one.parameters, rows.T.tolist(), strict=True)) for one, rows in pubs]
            return self._backend.run(
                [one.circuit for one, _ in pubs], parameter_binds=binds, **options
            )
        circuits = [
            template.circuit.assign_parameters(dict(zip(template.parameters, row, strict=True)))
            for template, rows in pubs
            for row in rows.tolist()
        ]
        return self._backend.run(circuits, **options)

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
        return isinstance(self._backend, AerSimulator) and all(
            len(part.circuit) > _LONG_CIRCUIT
            and part.circuit.num_qubits <= _WIDE_CIRCUIT
            and not part.circuit.has_control_flow_op()
            for part in parts
        )


def _shots_of(counts: dict[str, int], part: Part) -> Words:
    """Our register comes after the circuit's own classical bits."""
    size = 8 * -(-len(part.qubits) // 64)
    numbers = (int(key.replace(" ", ""), 2) >> part.circuit.num_clbits for key in counts)
    raw = b"".join(number.to_bytes(size, "little") for number in numbers)
    return np.frombuffer(raw, "<u8").reshape(len(counts), -1).repeat(list(counts.values()), axis=0)
