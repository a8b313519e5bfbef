"""What can be found out about the backend behind a run."""

from __future__ import annotations

import copy
from typing import Any

from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer.backends.aerbackend import AerBackend

from ._aer import AerSettings
from ._lowering import GateSet, aer_gates


def backend_of(sampler: Any) -> BackendV2 | None:
    found = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    found = found() if callable(found) else found
    return found if isinstance(found, BackendV2) else None


def with_own_options(sampler: Any) -> Any:
    """A copy whose options can be changed. IBM's server-side sampler has no setter for them."""
    twin = copy.copy(sampler)
    is_read_only = getattr(getattr(type(sampler), "options", None), "fset", ...) is None
    setattr(twin, "_options" if is_read_only else "options", copy.deepcopy(sampler.options))
    return twin


def is_from_ibm(thing: Any) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(thing).__mro__)


def is_simulator(backend: BackendV2 | None) -> bool:
    """Aer, and the fake backends that wrap it."""
    if backend is None:
        return False
    names = {kind.__name__ for kind in type(backend).__mro__}
    return bool(names & {"AerBackend", "FakeBackendV2", "GenericBackendV2", "BasicSimulator"})


def device_target(backend: BackendV2 | None) -> Target | None:
    """The target that circuits must fit. Aer has none unless it stands in for a device."""
    if backend is None or (isinstance(backend, AerBackend) and not _has_coupling_map(backend)):
        return None
    return backend.target


def _has_coupling_map(backend: AerBackend) -> bool:
    """Asking Aer builds a whole target, a millisecond's work, so a plain simulator is not asked."""
    configuration = backend.configuration()
    sources = configuration.coupling_map, backend.properties(), getattr(backend, "_target", None)
    is_plain = all(source is None for source in sources) and not configuration.gates
    return not is_plain and backend.coupling_map is not None


def gates_of(backend: BackendV2 | None, sampler: Any = None) -> GateSet:
    """What the service behind a backend or a sampler runs as it is."""
    if (aer := AerSettings.of(backend, sampler)) is not None:
        return aer.gates()
    if isinstance(sampler, StatevectorSampler):
        return aer_gates()
    return GateSet(None, device_target(backend))


def check_classified(backend: BackendV2 | None, sampler: Any) -> None:
    """Raw readout signals would be paid for before they turned out to hold no bits."""
    options = getattr(sampler, "options", None)
    kind = getattr(getattr(options, "execution", None), "meas_type", None)
    if isinstance(kind, str) and kind != "classified":
        raise ValueError(
            f"The sampler's execution.meas_type is {kind!r}, but the estimator needs bits. "
            "Set it to 'classified'."
        )
    level = getattr(getattr(backend, "options", None), "meas_level", None)
    level = (getattr(options, "run_options", None) or {}).get("meas_level", level)
    if level in (0, 1):
        raise ValueError(
            f"The option meas_level is {int(level)}, but the estimator needs classified bits. "
            "Set it to 2."
        )
