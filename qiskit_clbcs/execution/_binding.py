"""The rows of a job as circuits: bound here, or as templates for the service to bind."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ..paulis import Floats, Ints
from ._couplers import Couplers
from ._entanglers import NativeRows
from ._folding import GateTreatment
from ._lowering import GateSet
from ._rotations import paulis_on
from ._service import Part
from ._template import Template, angles_of, row_circuits

Pub = tuple[QuantumCircuit, Floats]  # a circuit, and (rows, its parameters) values
_Made = TypeVar("_Made")

# Aer leaves other gates, such as cry, at a wrong angle with no error. Any sampler may hide an Aer.
SAFELY_BOUND = frozenset({"p", "r", "rx", "rxx", "ry", "ryy", "rz", "rzx", "rzz", "u"})
BOUND_UNDER_TWIRLING = frozenset({"rx", "rz"})  # IBM's twirling takes a free angle in no other.


@dataclass(frozen=True, eq=False)
class Binder:
    """Both forms list a part's rows in their order."""

    gates: GateSet
    target: Target | None
    couplers: Couplers
    treatment: GateTreatment = field(default_factory=GateTreatment)
    bound_by_service: frozenset[str] = SAFELY_BOUND  # the gates that may keep a free angle

    def circuits(self, part: Part, rng: np.random.Generator | None = None) -> list[QuantumCircuit]:
        """One bound circuit a row, each with a twirl of its own if the treatment has any."""
        native, bind = self._native_rows(part), self._binding(part, lambda bound: bound)
        circuits = [
            circuit
            for rows in _stretches(part.values)
            for circuit in row_circuits(bind(rows), part.qubits, native[rows], self.target)
        ]
        entangling = (gate.name for steps in native.steps for gate, _ in steps)
        if not self._runs(itertools.chain(("rz", "sx", "x"), entangling)):
            circuits = [self.gates.lower(circuit) for circuit in circuits]
        return self._treated(circuits, part, part.phases, rng)

    def templates(self, part: Part) -> list[Pub]:
        """A pub for each set of two-qubit gates, and each parameter set that is bound here."""
        assert not self.treatment.twirls
        native = self._native_rows(part)
        numbers = np.column_stack([part.bases.circuit_numbers(), part.phases])
        angles = angles_of(native.letters, native.flips)
        if self.gates.accepts(part.circuit) and _is_free_only_in(
            self.bound_by_service, part.circuit
        ):
            template = Template.of(part.circuit, part.qubits, self.target)
            values = np.hstack([part.values, angles])
            return [self._pub(template, part, native, values, rows) for rows in _stretches(numbers)]
        template_at = self._binding(part, lambda one: Template.of(one, part.qubits, self.target))
        return [
            self._pub(template_at(rows), part, native, angles, rows)
            for rows in _stretches(np.column_stack([numbers, part.values]))
        ]

    def _pub(
        self, template: Template, part: Part, native: NativeRows, values: Floats, rows: slice
    ) -> Pub:
        steps = native.steps[rows.start]
        circuit = template.circuit(steps, rows.start)
        if not self._runs(gate.name for gate, _ in steps):
            circuit = self.gates.lower(circuit)
        (circuit,) = self._treated([circuit], part, part.phases[rows][:1], None)
        columns = {parameter: place for place, parameter in enumerate(template.parameters)}
        return circuit, values[rows, [columns[one] for one in circuit.parameters]]

    def _treated(
        self,
        circuits: list[QuantumCircuit],
        part: Part,
        phases: Ints,
        rng: np.random.Generator | None,
    ) -> list[QuantumCircuit]:
        if not self.treatment.changes_gates:
            return circuits
        paulis, rng = paulis_on(part.circuit.num_qubits, self.target), np.random.default_rng(rng)
        treated = [
            self.treatment.applied_to(circuit, part.noise_factor, phase, paulis, rng)
            for circuit, phase in zip(circuits, phases.tolist(), strict=True)
        ]
        return treated if self._runs(("rz", "x")) else [self.gates.lower(one) for one in treated]

    def _native_rows(self, part: Part) -> NativeRows:
        return NativeRows.of(
            part.circuit, part.qubits, part.bases, part.flips, self.couplers, self.target
        )

    def _binding(
        self, part: Part, make: Callable[[QuantumCircuit], _Made]
    ) -> Callable[[slice], _Made]:
        """From a stretch of rows to what is made, only once, of the circuit at their values."""
        made = functools.cache(lambda values: make(self.gates.bind(part.circuit, np.array(values))))
        return lambda rows: made(tuple(part.values[rows.start]))

    def _runs(self, names: Iterable[str]) -> bool:
        return self.gates.names is None or self.gates.names.issuperset(names)


def _stretches(rows: Floats | Ints) -> list[slice]:
    """The runs of equal rows."""
    changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
    return [slice(*ends) for ends in itertools.pairwise([0, *changes.tolist(), len(rows)])]


def _is_free_only_in(names: frozenset[str], circuit: QuantumCircuit) -> bool:
    return not circuit.num_parameters or not (
        circuit.has_control_flow_op()
        or any(step.is_parameterized() and step.name not in names for step in circuit.data)
    )
