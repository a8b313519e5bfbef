"""Checks of the user's circuit, which is never changed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, ParameterExpression
from qiskit.transpiler import Target

from ..paulis import Floats, Ints
from ._lowering import STANDARD
from ._rotations import has_angle_bounds

IDLE = ("barrier", "delay")
_UNITARY = {name for name, one in STANDARD.items() if isinstance(one, Gate)}
_PREPARATIONS = ("initialize", "set_statevector")
_ALWAYS_ALLOWED = ("barrier", "store")
_TRANSPILE = (
    "Transpile it first: circuit = generate_preset_pass_manager(backend=backend).run(circuit), "
    "and then observable = observable.apply_layout(circuit.layout)."
)


def check_no_final_measurements(circuit: QuantumCircuit, qubits: Ints) -> None:
    """A measurement that nothing follows would silently destroy X and Y on its qubit."""
    if "measure" not in circuit.count_ops():
        return
    observed, used_later = {circuit.qubits[index] for index in qubits}, set[Any]()
    for instruction in reversed(circuit.data):
        wires = {*instruction.qubits, *instruction.clbits}
        if instruction.name == "measure" and wires & observed and not wires & used_later:
            qubit = circuit.find_bit(instruction.qubits[0]).index
            raise ValueError(
                f"The circuit ends by measuring qubit {qubit}, but the estimator adds its own "
                "measurements. Call circuit.remove_final_measurements() first."
            )
        if instruction.name not in IDLE:
            used_later |= wires


def check_finite(circuit: QuantumCircuit) -> None:
    """A simulator turns a NaN angle into shots that look sound. Qiskit checks what it binds."""
    for step in circuit.data:
        for value in step.params:
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(
                    f"The circuit has {step.name!r} with a parameter of {value}; "
                    "make them all finite."
                )
    if circuit.has_control_flow_op():
        for step in circuit.data:
            for block in step.operation.blocks if step.is_control_flow() else ():
                check_finite(block)


def check_fits(circuit: QuantumCircuit, values: Floats, target: Target, *, ibm: bool) -> None:
    """Samplers do not all check this, and a simulator may run a misfit in silence."""
    if target.num_qubits is not None and circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits and the backend {target.num_qubits}. "
            "Choose a larger backend."
        )
    # IBM's devices limit rzz even where their target does not say so. None of them has rxx.
    limits_rzz = ibm and "sx" in target and "rxx" not in target
    bounded = {name for name in target.operation_names if has_angle_bounds(target, name)}
    for instruction, qubits in _walk(circuit, range(circuit.num_qubits)):
        name = instruction.name
        if name not in _ALWAYS_ALLOWED and not target.instruction_supported(name, qubits):
            raise ValueError(f"The backend has no {name} on qubits {qubits}. {_TRANSPILE}")
        if name in bounded or (name == "rzz" and limits_rzz):
            _check_angles(instruction, circuit, values, target if name in bounded else None)


def has_only(circuit: QuantumCircuit, gates: Iterable[str]) -> bool:
    """Whether each operation has one of these names, on whichever qubits."""
    names = {instruction.name for instruction, _ in _walk(circuit, range(circuit.num_qubits))}
    return names <= {*gates, *_ALWAYS_ALLOWED, "measure"}


def is_pure(circuit: QuantumCircuit) -> bool:
    """Whether the circuit makes one pure state: gates, and preparations of unused qubits."""
    if not (others := circuit.count_ops().keys() - {*_UNITARY, *IDLE}):
        return True
    if others == {"unitary"}:  # Qiskit finds these far faster than we can walk the circuit.
        return all(isinstance(one.operation, Gate) for one in circuit.get_instructions("unitary"))
    touched = set[Any]()
    for instruction in circuit.data:
        name, is_fresh = instruction.name, touched.isdisjoint(instruction.qubits)
        if name in IDLE or (name == "reset" and is_fresh):
            continue
        is_gate = isinstance(instruction.operation, Gate | AnnotatedOperation)
        if not is_gate and not (name in _PREPARATIONS and is_fresh):
            return False
        touched.update(instruction.qubits)
    return True


def without_metadata(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy with none of the user's metadata, which a service may be unable to serialise."""
    bare = circuit.copy()
    if circuit.has_control_flow_op():
        steps, bare = bare.data, bare.copy_empty_like()
        for step in steps:
            operation = step.operation
            if step.is_control_flow():
                operation = operation.replace_blocks([*map(without_metadata, operation.blocks)])
            bare._append(step.replace(operation=operation))
    bare.metadata = {}
    return bare


def _walk(circuit: QuantumCircuit, places: Any) -> Iterator[tuple[Any, tuple[int, ...]]]:
    """Each instruction and its physical qubits, inside control flow too."""
    place_of = dict(zip(circuit.qubits, places, strict=True))
    for instruction in circuit.data:
        qubits = tuple(place_of[qubit] for qubit in instruction.qubits)
        if instruction.name != "box":
            yield instruction, qubits
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from _walk(block, qubits)


def _check_angles(
    instruction: Any, circuit: QuantumCircuit, values: Floats, bounds: Target | None
) -> None:
    """Hold a gate to the target's bounds or, with none, to IBM's for rzz."""
    free = {one for angle in instruction.params for one in getattr(angle, "parameters", ())}
    columns = {one: place for place, one in enumerate(circuit.parameters) if one in free}
    if len(columns) < len(free):
        return  # A loop's variable takes its values on the device.
    for row in values if free else values[:1]:
        given = {one: row[place] for one, place in columns.items()}
        angles = [
            float(angle.bind(given, allow_unknown_parameters=True))
            if isinstance(angle, ParameterExpression)
            else float(angle)
            for angle in instruction.params
        ]
        if bounds is None:
            allowed, span = 0 <= angles[0] <= np.pi / 2 + 1e-10, "from 0 to pi/2"
        else:
            allowed = bounds.supported_angle_bound(instruction.name, angles)
            span = "within its target's bounds"
        if not allowed:
            raise ValueError(
                f"The device runs {instruction.name} only for angles {span}, not "
                f"{', '.join(f'{angle:.4g}' for angle in angles)}. Bind the parameters before you "
                "transpile, or use a backend without fractional gates."
            )
