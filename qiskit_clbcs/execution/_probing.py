"""What can be found out about the backend behind a run."""

from __future__ import annotations

from functools import cache
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError
from qiskit_aer import AerSimulator
from qiskit_aer.backends.aerbackend import AerBackend

from ..paulis._bits import Floats, Ints
from ._circuits import check_fits
from ._service import Limits
from ._template import check_measurable

_UNLIMITED = 2**62
_MOST_SHOTS_PER_ROW = 100_000
# Aer seeds circuit i with seed + 2113 i and, when it runs shot by shot, shot k with that + k.
# Longer rows would share samples with their neighbours.
_MOST_SHOTS_PER_AER_ROW = 2048


def backend_of(sampler: Any) -> BackendV2 | None:
    found = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    found = found() if callable(found) else found
    return found if isinstance(found, BackendV2) else None


def is_from_ibm(thing: Any) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(thing).__mro__)


def is_simulator(backend: BackendV2 | None) -> bool:
    """Aer, and the fake backends that wrap it."""
    if backend is None:
        return False
    names = {kind.__name__ for kind in type(backend).__mro__}
    return bool(names & {"AerBackend", "FakeBackendV2", "GenericBackendV2", "BasicSimulator"})


def is_noiseless_aer(backend: BackendV2 | None) -> bool:
    if not isinstance(backend, AerSimulator):
        return False
    noise = backend.options.get("noise_model")
    return noise is None or bool(noise.is_ideal())


def device_target(backend: BackendV2 | None) -> Target | None:
    """The target that circuits must fit. Aer has none unless it stands in for a device."""
    if backend is None or (isinstance(backend, AerBackend) and backend.coupling_map is None):
        return None
    return backend.target


def declared_limits(backend: BackendV2 | None) -> tuple[int, int]:
    """The most shots a circuit, and circuits a job."""
    if backend is None:
        return _UNLIMITED, _UNLIMITED
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    allowed = getattr(backend.options, "validator", {}).get("shots")
    found = [getattr(source, "max_shots", None) for source in (backend, configuration)]
    found.append(allowed[1] if isinstance(allowed, tuple) else None)
    shots = min((int(limit) for limit in found if limit), default=_UNLIMITED)
    return shots, backend.max_circuits or _UNLIMITED


def limits_of(backend: BackendV2 | None, shots_per_job: int, *, row_is_circuit: bool) -> Limits:
    shots, circuits = declared_limits(backend)
    shots = min(shots, _MOST_SHOTS_PER_AER_ROW if is_simulator(backend) else _MOST_SHOTS_PER_ROW)
    return Limits(
        min(shots, shots_per_job), circuits if row_is_circuit else _UNLIMITED, shots_per_job
    )


def runnable(
    circuit: QuantumCircuit, values: Floats, qubits: Ints, backend: BackendV2 | None
) -> QuantumCircuit:
    """Refuse a circuit that does not fit a device. For plain Aer, expand gates it does not know."""
    target = device_target(backend)
    if target is not None:
        check_fits(circuit, values, target)
        check_measurable(qubits, target)
    elif backend is not None:
        known = _aer_target()
        names = set(circuit.count_ops())
        if circuit.has_control_flow_op() or not names <= {*known.operation_names, "barrier"}:
            try:
                return transpile(circuit, target=known, optimization_level=0)
            except TranspilerError as error:
                raise ValueError(
                    f"Aer cannot run this circuit ({error}). Give each custom gate a definition."
                ) from error
    return circuit


@cache
def _aer_target() -> Target:
    """Aer's operations on any number of qubits; its own target stops at what memory holds."""
    source, target = AerSimulator().target, Target(num_qubits=None)
    for name in source.operation_names:
        target.add_instruction(source.operation_from_name(name), name=name)
    return target
