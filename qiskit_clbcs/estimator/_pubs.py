"""Any form of pub to a checked snapshot, with its observables grouped by parameter set.

Qiskit's own `EstimatorPub.coerce` spends a second on 10,000 terms, too long for a loop.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList

from .._checks import standard_error
from ..execution import Host
from ..paulis import Floats, Ints, Terms
from ..planning import MAX_SHOTS_PER_STATE
from ._coupling_map import coupled_pairs
from ._options import CLBCSOptions
from ._reference import bloch_vectors

# Of the largest coefficient. It is far past any limit on shots; finer still, their count overflows.
_FINEST_PRECISION = 1e-50


@dataclass(frozen=True, eq=False)
class ParameterSet:
    """One state of a pub, and the observables that are asked of it."""

    values: Floats  # (the circuit's parameters,)
    terms: Terms  # its distinct observables, which share their shots
    places: Ints  # flat places in the pub's result
    observables: Ints  # for each place, the row of `terms`


@dataclass(frozen=True, eq=False)
class Pub:
    """A checked copy of one of the user's pubs, ready to run."""

    circuit: QuantumCircuit
    simulated: bool  # whether it is simulated once for all bases
    circuit_metadata: dict[str, Any]
    offsets: Floats  # in the result's shape: the coefficients of the identity
    sets: list[ParameterSet]  # those that need shots
    precision: float | None  # 0 for the exact value; None where the options give the shots
    reference: Floats | None  # (qubits, 3) Bloch vectors, if a reference is given
    as_given: QuantumCircuit | None  # with a checkpoint, a copy of the user's own circuit
    mitigation: tuple[str, ...] = ()  # the names of what is done against noise


def read_pubs(
    pubs: Iterable[Any], precision: float | None, options: CLBCSOptions, host: Host
) -> list[Pub]:
    if precision is not None:
        standard_error(precision)
    if isinstance(pubs, QuantumCircuit | EstimatorPub):
        pubs = [pubs] if isinstance(pubs, QuantumCircuit) else [pubs.circuit]
    reader = _Reader(precision, options, host)
    return [reader.read(pub) for pub in list(pubs)]


class _Reader:
    """Reads each circuit and observable once, however many pubs of a run share it."""

    def __init__(self, precision: float | None, options: CLBCSOptions, host: Host) -> None:
        self._precision, self._options, self._host = precision, options, host
        self._couplers = host.couplers(coupled_pairs(options.coupling_map))
        readout = ["readout"] if options.readout_mitigation else []
        self._mitigation = (*readout, *host.mitigation())
        self._circuits: dict[int, tuple[QuantumCircuit, bool]] = {}
        self._terms: dict[int, tuple[Any, Terms]] = {}  # Holding the object keeps its id in use.
        self._copies: dict[int, QuantumCircuit] = {}
        self._merged: dict[tuple[str, ...], Terms] = {}

    def read(self, pub: Any) -> Pub:
        circuit, observables, values, precision = _unpack(pub)
        array, values = _observable_array(observables), _parameter_values(circuit, values)
        terms = [self._read_terms(observable, circuit) for observable in array.flat]
        try:
            shape = np.broadcast_shapes(array.shape, values.shape[:-1])
        except ValueError:
            raise ValueError(
                f"Observables of shape {array.shape} do not broadcast against parameter sets of "
                f"shape {values.shape[:-1]}. For all pairs, give the observables shape (n, 1)."
            ) from None
        rows = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
        which_terms = np.broadcast_to(np.arange(array.size).reshape(array.shape), shape).ravel()
        which_row = np.broadcast_to(np.arange(len(rows)).reshape(values.shape[:-1]), shape).ravel()
        sets = self._group(terms, which_terms, rows, which_row)
        qubits = np.unique(np.concatenate([np.zeros(0, int), *(one.qubits for one in terms)]))
        ready = self._host.prepare(circuit, rows, qubits)
        if id(circuit) not in self._circuits:
            if self._options.entangling_depth or self._options.coupling_map is not None:
                self._couplers.check(circuit)
            self._circuits[id(circuit)] = ready, self._host.simulates_once(ready)
        if (target := self._target(precision, len(sets))) == 0:
            self._host.check_exact(ready)
        elif target is not None:
            _check_within_reach(target, terms)
        reference = self._options.reference
        given = reference is not None and not (isinstance(reference, str) and reference == "auto")
        return Pub(
            *self._circuits[id(circuit)],
            copy.deepcopy(circuit.metadata),
            np.array([one.offsets[0] for one in terms])[which_terms].reshape(shape),
            sets,
            target,
            bloch_vectors(reference, circuit) if given else None,
            self._copy_for_checkpoint(circuit),
            () if target == 0 else self._mitigation,
        )

    def _copy_for_checkpoint(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        if self._options.checkpoint is not None and id(circuit) not in self._copies:
            self._copies[id(circuit)] = circuit.copy()
        return self._copies.get(id(circuit))

    def _read_terms(self, observable: Any, circuit: QuantumCircuit) -> Terms:
        if id(observable) not in self._terms:
            self._terms[id(observable)] = observable, Terms.of(observable)
        terms = self._terms[id(observable)][1]
        if terms.num_qubits != circuit.num_qubits:
            raise ValueError(
                f"The observable has {terms.num_qubits} qubits and the circuit "
                f"{circuit.num_qubits}. After transpiling, use "
                "observable.apply_layout(circuit.layout)."
            )
        return terms

    def _group(
        self, terms: Sequence[Terms], which_terms: Ints, rows: Floats, which_row: Ints
    ) -> list[ParameterSet]:
        """Gather the result's places by their row of parameters, since those share their shots."""
        by_row: dict[int, list[int]] = {}
        for place, (index, row) in enumerate(
            zip(which_terms.tolist(), which_row.tolist(), strict=True)
        ):
            if len(terms[index]):
                by_row.setdefault(row, []).append(place)
        sets = []
        for row, places in by_row.items():
            distinct = {terms[index].key: terms[index] for index in which_terms[places]}
            keys = tuple(distinct)
            if keys not in self._merged:
                self._merged[keys] = Terms.merge(list(distinct.values()))
            numbers = {key: number for number, key in enumerate(keys)}
            observables = np.array([numbers[terms[index].key] for index in which_terms[places]])
            sets.append(ParameterSet(rows[row], self._merged[keys], np.array(places), observables))
        return sets

    def _target(self, precision: float | None, sets: int) -> float | None:
        options = self._options
        named = self._precision if precision is None else precision
        if named is not None or options.default_shots is None:
            return standard_error(options.default_precision if named is None else named)
        if options.default_shots > MAX_SHOTS_PER_STATE:
            raise ValueError(
                f"default_shots is {options.default_shots:,}; the limit for one parameter set is "
                f"{MAX_SHOTS_PER_STATE:,}. Average several runs instead."
            )
        if options.max_shots is not None and sets * options.default_shots > options.max_shots:
            raise ValueError(
                f"This pub needs {sets * options.default_shots:,} shots, more than max_shots="
                f"{options.max_shots:,}. Lower default_shots or raise max_shots."
            )
        return None


def _check_within_reach(precision: float, terms: Sequence[Terms]) -> None:
    largest = max((float(np.abs(one.matrix.data).max(initial=0)) for one in terms), default=0)
    if precision < _FINEST_PRECISION * largest:
        raise ValueError(
            f"No number of shots reaches precision {precision:g} with a coefficient of "
            f"{largest:g}. Ask for a larger precision, or for 0 on a noiseless simulator."
        )


def _unpack(pub: Any) -> tuple[QuantumCircuit, Any, Any, float | None]:
    if isinstance(pub, EstimatorPub):
        return pub.circuit, pub.observables, pub.parameter_values, pub.precision
    if not isinstance(pub, tuple | list) or not 2 <= len(pub) <= 4:
        raise ValueError(
            "An invalid Estimator pub-like was given. A pub is (circuit, observables), with "
            "parameter values and a precision if needed, and run takes a list of them: "
            "estimator.run([(circuit, observable)])."
        )
    circuit, observables, values, precision = (*pub, None, None)[:4]
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"A pub starts with a QuantumCircuit, not {type(circuit).__name__}.")
    return circuit, observables, values, precision


def _observable_array(observables: Any) -> NDArray[np.object_]:
    if isinstance(observables, ObservablesArray):
        return np.asarray(observables.sparse_observables_array())
    if isinstance(observables, np.ndarray):
        return observables.astype(object)
    if not isinstance(observables, list | tuple | PauliList):
        single = np.empty((), object)
        single[()] = observables
        return single
    parts = [_observable_array(one) for one in observables]
    if len({part.shape for part in parts}) > 1:
        raise ValueError("Nested lists of observables must be of equal length, as in an array.")
    return np.stack(parts) if parts else np.empty(0, object)


def _parameter_values(circuit: QuantumCircuit, values: Any) -> Floats:
    """(..., parameters) in the circuit's order."""
    parameters = tuple(circuit.parameters)
    try:
        if values is None:
            values = BindingsArray()
        elif not isinstance(values, BindingsArray | Mapping):
            values = {parameters: values}
        bindings = BindingsArray.coerce(values)
        array = np.array(bindings.as_array(parameters), float)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"The parameter values do not fit the circuit's {len(parameters)} parameters "
            f"({error}). Give one real value for each, as the pub's third item."
        ) from error
    if not np.isfinite(array).all():
        raise ValueError("A parameter value is NaN or infinite; make them all finite.")
    return array
