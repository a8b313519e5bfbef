"""Everything that shapes a run, as the key under which a checkpoint stores it.

Stored folders are found by this, so what goes into it is part of the stored format. Limits are
left out, so that a refused run resumes once they are raised, and so is a device's calibration.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ...execution import Couplers, Host, is_simulator
from ...paulis import Floats, Terms
from ...schemes import draw, list_length
from .._cache import Cache
from .._coupling_map import coupled_pairs
from .._options import CLBCSOptions, resilience_of
from .._pubs import Pub
from ._fingerprint import fingerprint

# Options of backends and samplers that set a limit, a label or a use of the machine.
_IGNORED_PREFIXES = ("max_", "num_threads", "blocking_", "batched_shots")
_IGNORED_OPTIONS = {
    *("shots", "default_shots", "memory", "executor", "environment", "job_tags", "timeout"),
    *("target_gpus", "statevector_parallel_threshold", "mps_omp_threads"),
}


def identify_settings(options: CLBCSOptions, host: Host, seed_origin: Any) -> str:
    """The part of the key that the user could change once `run` has returned."""
    return fingerprint(
        [
            options.default_shots,
            options.reference is None,
            options.allocation,
            bool(options.allow_bias),
            options.max_bases,
            options.max_rounds,
            bool(options.readout_mitigation),
            repr(seed_origin),
            _backend_content(host.backend),
            _sampler_content(host.sampler),
            *_gate_settings(options),
            *_resilience_settings(options, host),
        ]
    )


def run_key(
    pubs: Sequence[Pub], options: CLBCSOptions, host: Host, cache: Cache, settings: str
) -> str:
    circuits = {id(pub.as_given): pub.as_given for pub in pubs}
    fingerprints = {place: fingerprint(circuit) for place, circuit in circuits.items()}
    headings = [
        fingerprint([fingerprints[id(pub.as_given)], pub.precision, pub.simulated, pub.reference])
        for pub in pubs
    ]
    observables = {one.terms.key: one.terms for pub in pubs for one in pub.sets}
    couplers = host.couplers(coupled_pairs(options.coupling_map))
    schemes = [
        fingerprint(_scheme_content(one, options, cache, couplers)) for one in observables.values()
    ]
    return key_of(f"{settings} {schemes}", headings, pubs)


def key_of(settings: str, headings: Sequence[str], pubs: Sequence[Pub]) -> str:
    """Joins the settings, a heading for each pub, and the pubs' observables and values."""
    digest, seen = hashlib.sha256(settings.encode()), dict[str, int]()
    for heading, pub in zip(headings, pubs, strict=True):
        digest.update(heading.encode())
        for terms in (parameters.terms for parameters in pub.sets):
            digest.update(f"{terms.structure} {seen.setdefault(terms.key, len(seen))}".encode())
    digest.update(coarse(numbers_of(pubs)).astype("<i8").tobytes())
    return digest.hexdigest()[:24]


def numbers_of(pubs: Sequence[Pub]) -> Floats:
    """The parameter values and the coefficients, which a key holds only coarsely."""
    parts: list[Floats] = [np.zeros(0)]
    seen = set[str]()
    for parameters in (one for pub in pubs for one in pub.sets):
        terms = parameters.terms
        parts.append(parameters.values)
        if terms.key not in seen:
            seen.add(terms.key)
            largest = np.abs(terms.matrix.data).max()
            parts += [terms.matrix.data / largest, np.log([largest])]
    return np.concatenate(parts)


def coarse(numbers: Floats) -> Floats:
    # The odd offset keeps round numbers away from the edges of the rounding.
    return np.asarray(np.floor(numbers * 1000 + 0.3819))


def _gate_settings(options: CLBCSOptions) -> list[Any]:
    """Nothing at depth 0, whose keys are those of format 1."""
    if not options.entangling_depth:
        return []
    pairs = coupled_pairs(options.coupling_map)
    return [options.entangling_depth, None if pairs is None else sorted(pairs)]


def _resilience_settings(options: CLBCSOptions, host: Host) -> list[Any]:
    """Nothing below level 2, for the same reason."""
    if not host.treatment.changes_gates:
        return []
    extrapolation, treatment = resilience_of(options).extrapolation, host.treatment
    extrapolators = extrapolation.extrapolators if extrapolation else ()
    return [treatment.noise_factors, extrapolators, treatment.amplifier, treatment.twirls]


def _scheme_content(terms: Terms, options: CLBCSOptions, cache: Cache, couplers: Couplers) -> Any:
    """A scheme is known by what it draws, since a user's code can depend on anything."""
    given = options.scheme
    if given is None:
        return None
    if hasattr(given, "__name__") and str(given.__module__).startswith("qiskit_clbcs."):
        # What these make of a Hamiltonian can hang on its last digits.
        return given.__name__
    scheme: Any = cache.get(terms, options, couplers).planner.scheme
    first, second = (
        draw(scheme, terms.num_qubits, list_length(len(terms)), np.random.default_rng(0)).letters()
        for _ in range(2)
    )
    coverage = None
    if hasattr(scheme, "coverage"):
        found = np.asarray(scheme.coverage(terms.to_operator()), float)
        coverage = coarse(10 * np.log(np.maximum(found, 1e-300)))
    if np.array_equal(first, second):
        return hashlib.sha256(first.tobytes()).hexdigest(), coverage
    return scheme, coverage  # It ignores its seed, which leaves its class and its attributes.


def _backend_content(backend: Any) -> Any:
    if backend is None:
        return None
    options = _changed(backend.options, backend._default_options())
    if is_simulator(backend) and not isinstance(backend, AerBackend):
        # A fake device fills this in at its first use, from its calibration.
        options.pop("noise_model", None)
    invented = _invented_noise(backend) if isinstance(backend, GenericBackendV2) else None
    return backend.name, options, invented


def _invented_noise(backend: GenericBackendV2) -> Any:
    target = backend.target
    gates = {
        (name, qubits): (found.error, found.duration)
        for name in target.operation_names
        for qubits, found in target[name].items()
        if found is not None
    }
    return gates, [(one.t1, one.t2) for one in target.qubit_properties or ()]


def _sampler_content(sampler: Any) -> Any:
    if sampler is None:
        return None
    kind, options = type(sampler), getattr(sampler, "options", None)
    # A user's module is `__main__` in one process and has its own name in the next.
    package = kind.__module__.partition(".")[0] if kind.__module__.startswith("qiskit") else None
    seed = sampler.seed if isinstance(sampler, AerSampler | StatevectorSampler) else None
    try:
        defaults = type(options)()
    except (TypeError, ValueError):
        defaults = None
    return package, kind.__name__, seed, _changed(options, defaults)


def _changed(options: Any, defaults: Any) -> dict[str, Any]:
    """The options that differ from their defaults, so that a provider may add new ones."""
    usual, changed = _as_mapping(defaults) or {}, {}
    for name, value in (_as_mapping(options) or {}).items():
        if name in _IGNORED_OPTIONS or str(name).startswith(_IGNORED_PREFIXES):
            continue
        if _as_mapping(value) is not None:
            if nested := _changed(value, usual.get(name)):
                changed[name] = fingerprint(nested)
        elif (found := fingerprint(value)) != fingerprint(usual.get(name)):
            changed[name] = found
    return changed


def _as_mapping(options: Any) -> Mapping[str, Any] | None:
    if isinstance(options, Mapping):
        return options
    if dataclasses.is_dataclass(options):
        return {one.name: getattr(options, one.name) for one in dataclasses.fields(options)}
    if hasattr(options, "model_dump") or type(options).__name__ == "SimpleNamespace":
        return vars(options)  # type: ignore[no-any-return]
    return None
