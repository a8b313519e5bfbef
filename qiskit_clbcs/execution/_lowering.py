"""Rewrites a circuit so that a service, which knows gates by name alone, runs what it means."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    Delay,
    Gate,
    Instruction,
    Measure,
    ParameterExpression,
    Reset,
    Store,
    library,
)
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import Target, TranspilerError
from qiskit_aer import AerSimulator

from ._definitions import (
    WIDEST_MATRIX,
    as_matrix,
    definition_of,
    has_amplitudes,
    is_synthesised,
    module_of,
)

STANDARD = library.get_standard_gate_name_mapping()
# The owners of the names that a standard gate does not vouch for.
_CLASS_NAMED = {
    "barrier": Barrier,
    "delay": Delay,
    "diagonal": library.DiagonalGate,
    "initialize": library.Initialize,
    "mcphase": library.MCPhaseGate,
    "mcx": library.MCXGate,
    "measure": Measure,
    "pauli": library.PauliGate,
    "reset": Reset,
    "store": Store,
    "unitary": library.UnitaryGate,
}


@dataclass(frozen=True)
class GateSet:
    """The operations that a service runs as they are."""

    # None for a device or an unknown sampler: only gates under a borrowed name are replaced.
    names: frozenset[str] | None
    target: Target | None = None  # whose own gate classes are trusted
    noisy: frozenset[str] = frozenset()  # the names and labels that a noise model refers to
    initializes_subsets: bool = True
    # False for the body of a gate, whose idle qubits may hold any state and are no clean ancillas.
    starts_at_zero: bool = True

    def lower(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """An equivalent circuit in this set with the same parameters, or the circuit itself.

        A gate that has a definition only once bound is left, for a second call after binding.
        """
        if self.accepts(circuit):
            return circuit
        lowered = self._expand(circuit)
        left = list(self._foreign(lowered))
        if self.names is not None and left and not any(map(self._awaits_values, left)):
            lowered = _translate(lowered, self.names, self.starts_at_zero)
        else:
            # The transpiler's order of gates, by which stored checkpoints know the circuit.
            lowered = dag_to_circuit(circuit_to_dag(lowered), copy_operations=False)
        given, kept = set(circuit.parameters), set(lowered.parameters)
        if kept - given:
            raise ValueError(
                f"A gate's definition uses the parameters {sorted(map(str, kept - given))}, which "
                "the gate does not declare. Build the gate with QuantumCircuit.to_gate()."
            )
        # Values are bound by position, so a parameter that no gate uses any more must stay.
        lowered.global_phase += sum(given - kept)
        return lowered

    def bind(self, circuit: QuantumCircuit, values: Any) -> QuantumCircuit:
        """A new circuit with these values, wholly in this set."""
        bound = self.lower(assigned := circuit.assign_parameters(values))
        if bound is not assigned and (name := self.first_foreign(bound)) is not None:
            raise ValueError(
                f"The operation {name!r} has no definition while it depends on a loop's "
                "variable. Write the loop out, or give the gate a definition."
            )
        return bound

    def accepts(self, circuit: QuantumCircuit) -> bool:
        return self.first_foreign(circuit) is None

    def first_foreign(self, circuit: QuantumCircuit) -> str | None:
        """The name of the first instruction that is not in this set."""
        return next((step.name for step in self._foreign(circuit)), None)

    def _foreign(self, circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
        """The instructions that are not in this set, inside control flow too."""
        all_named = self.names is None or self.names.issuperset(circuit.count_ops())
        for step in circuit.data:
            if all_named and step.is_standard_gate():
                continue
            if not self._keeps(step, circuit):
                yield step
            elif step.is_control_flow():
                for block in step.operation.blocks:
                    yield from self._foreign(block)

    def _keeps(self, step: CircuitInstruction, circuit: QuantumCircuit) -> bool:
        name = step.name
        if self.names is not None and name not in self.names:
            return False
        if step.is_standard_gate() or step.is_control_flow():
            return True
        operation = step.operation
        if self.target is not None and name in self.target:
            native = self.target.operation_from_name(name)
            kind = native if isinstance(native, type) else getattr(native, "base_class", Gate)
            if kind not in (Gate, Instruction):
                return isinstance(operation, kind) or _is_opaque(operation)
        if self.names is None:
            if name not in STANDARD and name not in aer_names():
                return name != "PauliEvolution" or self.target is not None
        elif name == "initialize":
            on_all = list(step.qubits) == circuit.qubits and len(step.qubits) > WIDEST_MATRIX
            return has_amplitudes(operation) and (self.initializes_subsets or on_all)
        return (
            getattr(operation, "base_class", None) is _CLASS_NAMED.get(name, ...)
            or module_of(operation).startswith("qiskit_aer")
            or _is_opaque(operation)
        )

    def _expand(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self.accepts(circuit):
            return circuit
        expanded = circuit.copy_empty_like()
        for step in circuit.data:
            if not self._keeps(step, circuit) and (body := self._body(step)) is not None:
                expanded.compose(
                    body, step.qubits, step.clbits, inplace=True, copy=False, inline_captures=True
                )
            elif step.is_control_flow():
                blocks = [self._expand(block) for block in step.operation.blocks]
                expanded._append(step.replace(operation=step.operation.replace_blocks(blocks)))
            else:
                expanded._append(step)
        return expanded

    def _body(self, step: CircuitInstruction) -> QuantumCircuit | None:
        """What replaces an instruction. None leaves it to the transpiler, or until it is bound."""
        operation = step.operation
        if step.is_control_flow():
            return self._expand(operation.body) if step.name == "box" else None
        try:
            if (label := self._noise_label(step)) is not None:
                return as_matrix(operation, label)
            if step.is_standard_gate():
                return None
            body = definition_of(operation, _to_standard_gates)
        except Exception:
            if _is_unbound(operation):
                return None
            raise
        if body is None and not (_is_unbound(operation) or is_synthesised(operation)):
            raise ValueError(
                f"The simulator cannot run the operation {step.name!r}. Give each custom gate a "
                "definition, and choose a simulation method that has the other operations."
            )
        return None if body is None else self._expand(body)

    def _awaits_values(self, step: CircuitInstruction) -> bool:
        is_translatable = step.is_standard_gate() and self._noise_label(step) is None
        return not is_translatable and _is_unbound(step.operation)

    def _noise_label(self, step: CircuitInstruction) -> str | None:
        """The label under which a gate stays whole, because its parts would not get its noise."""
        key = step.label or step.name
        if key not in self.noisy or not isinstance(step.operation, Gate):
            return None
        is_borrowed = not step.label and key in STANDARD and not step.is_standard_gate()
        if is_borrowed or "unitary" not in (self.names or ()) or len(step.qubits) > WIDEST_MATRIX:
            return None
        return str(key)


@cache
def aer_names(method: str = "automatic") -> frozenset[str]:
    """The operations that one of Aer's methods runs."""
    return frozenset(AerSimulator(method=method).target.operation_names) | {"barrier"}


def aer_gates(method: str = "automatic", noisy: frozenset[str] = frozenset()) -> GateSet:
    """Aer ignores a multiplexer's options, and misplaces a matrix product's `initialize`."""
    # Asking Aer about this method needs a GPU.
    names = aer_names("statevector" if method == "tensor_network" else method) - {"multiplexer"}
    return GateSet(names, None, noisy, initializes_subsets=method != "matrix_product_state")


def _to_standard_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    gates = GateSet(aer_names().intersection(STANDARD), starts_at_zero=False)
    if not gates.accepts(lowered := gates.lower(circuit)):
        raise TypeError("A gate inside an annotated operation has no definition.")
    return lowered


def _is_unbound(operation: Any) -> bool:
    values = getattr(operation, "params", ())
    return any(isinstance(value, ParameterExpression) and value.parameters for value in values)


def _is_opaque(operation: Any) -> bool:
    """Whether it has no meaning but its name, and the shape that goes with that name."""
    if type(operation) not in (Gate, Instruction) or operation.definition is not None:
        return False
    if (owner := STANDARD.get(operation.name)) is None:
        return not (isinstance(operation, Gate) and operation.name in _CLASS_NAMED)
    return (operation.num_qubits, len(operation.params)) == (owner.num_qubits, len(owner.params))


def _translate(circuit: QuantumCircuit, names: frozenset[str], at_zero: bool) -> QuantumCircuit:
    try:
        return transpile(
            circuit, target=_aer_target(names), optimization_level=0, qubits_initially_zero=at_zero
        )
    except TranspilerError as error:
        raise ValueError(
            f"The simulator cannot run this circuit ({error}). Choose another simulation method, "
            "or add idle qubits if the gate needs ancillas."
        ) from error


@cache
def _aer_target(names: frozenset[str]) -> Target:
    """These operations on any number of qubits; Aer's own target stops at what memory holds."""
    source, target = AerSimulator().target, Target(num_qubits=None)
    for name in sorted(names.intersection(source.operation_names)):
        target.add_instruction(source.operation_from_name(name), name=name)
    return target
