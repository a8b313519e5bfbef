"""The fewest native gates that turn X, Y or Z into another of them on one qubit."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Parameter, ParameterExpression
from qiskit.circuit.library import RZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from ._definitions import alone
from ._symmetries import PAULIS

Rotations = list[list[tuple[Gate, ...]]]  # by letter, then plain and flipped
Frame = tuple[int, ...]  # A one-qubit Clifford: where it takes each of the six eigenstates.
Paths = dict[tuple[int, int], tuple[tuple[Gate, ...], Frame]]  # from one eigenstate to another

UNTURNED: Frame = tuple(range(6))
_USUAL_NAMES = ("rz", "sx", "x")

_USUAL: Rotations = [
    [(RZGate(np.pi / 2), SXGate()), (RZGate(-np.pi / 2), SXGate())],
    [(SXGate(),), (RZGate(np.pi), SXGate())],
    [(), (XGate(),)],
]
_USUAL_PAULIS: list[tuple[Gate, ...]] = [(), (XGate(),), (RZGate(np.pi),), (RZGate(np.pi), XGate())]
# Quarter turns in radians, and in whole turns, which IonQ's gates take.
_ANGLES = (0.0, np.pi / 2, np.pi, -np.pi / 2, 3 * np.pi / 2, 0.25, 0.5, 0.75)
_MOST_ANGLES = 3  # Any one-qubit gate needs no more.
_FRAME_CHANGE_COST = 0.01  # A turn about Z takes no pulse on most devices.
# The eigenstates of X, Y and Z: that of letter k with sign (-1)^s is row 2 k + s.
_AXES = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5
_UP, _DOWN = 4, 5


def rotations_on(qubits: Sequence[int], target: Target | None) -> list[Rotations]:
    if target is None:
        return [_USUAL] * len(qubits)
    by_gates: dict[tuple[str, ...], Rotations] = {}
    found = []
    for qubit in qubits:
        names = one_qubit_gates(target, qubit)
        if names not in by_gates:
            is_usual = set(_USUAL_NAMES).issubset(names)
            by_gates[names] = _USUAL if is_usual else _into_z(_search(target, names), names, qubit)
        found.append(by_gates[names])
    return found


def paths_on(qubits: Sequence[int], target: Target | None) -> list[Paths]:
    """For each qubit, the cheapest way between any two eigenstates."""
    names = [_USUAL_NAMES if target is None else one_qubit_gates(target, one) for one in qubits]
    by_gates = {
        own: _usual_paths() if set(_USUAL_NAMES).issubset(own) else _search(target, own)
        for own in set(names)
    }
    return [by_gates[own] for own in names]


def paulis_on(width: int, target: Target | None) -> list[list[tuple[Gate, ...]]]:
    """For each qubit, the native gates of I, X, Z and Y. Empty for one that lacks any."""
    names = [_USUAL_NAMES if target is None else one_qubit_gates(target, q) for q in range(width)]
    by_gates = {
        own: _USUAL_PAULIS if target is None or {"rz", "x"} <= set(own) else _paulis(target, own)
        for own in set(names)
    }
    return [by_gates[own] for own in names]


def _paulis(target: Target, names: tuple[str, ...]) -> list[tuple[Gate, ...]]:
    """The shortest products of native turns, by a breadth-first search."""
    turns = [(gate, frame_of(matrix)) for gate, matrix in quarter_turns(target, names)]
    found: dict[Frame, tuple[Gate, ...]] = {UNTURNED: ()}
    queue = [UNTURNED]
    for frame in queue:
        for gate, turn in turns:
            if turn is not None and (reached := then(frame, turn)) not in found:
                found[reached] = (*found[frame], gate)
                queue.append(reached)
    frames = [frame_of(pauli) or () for pauli in PAULIS]
    return [found[frame] for frame in frames] if found.keys() >= set(frames) else []


def frame_of(matrix: Any) -> Frame | None:
    """None unless the one-qubit gate is a Clifford."""
    overlaps = np.abs(_AXES.conj() @ matrix @ _AXES.T)
    is_clifford = (np.abs(overlaps.max(axis=0) - 1) < 1e-12).all()
    return tuple(overlaps.argmax(axis=0).tolist()) if is_clifford else None


def then(first: Frame, second: Frame) -> Frame:
    """One Clifford after another."""
    return tuple(second[state] for state in first)


def one_qubit_gates(target: Target, qubit: int) -> tuple[str, ...]:
    return tuple(
        name
        for name in sorted(target.operation_names)
        if isinstance(gate := target.operation_from_name(name), Gate)
        and gate.num_qubits == 1
        and target.instruction_supported(name, (qubit,))
    )


@functools.cache
def _usual_paths() -> Paths:
    target = Target(num_qubits=1)
    for gate in (RZGate(Parameter("angle")), SXGate(), XGate()):
        target.add_instruction(gate)
    return _search(target, _USUAL_NAMES)


def _search(target: Target, names: tuple[str, ...]) -> Paths:
    """Shortest paths between the six eigenstates, each step a native gate (Floyd-Warshall)."""
    costs = np.where(np.eye(len(_AXES)), 0, np.inf)
    paths: Paths = {(state, state): ((), UNTURNED) for state in UNTURNED}
    for gate, matrix in quarter_turns(target, names):
        cost = _FRAME_CHANGE_COST if np.isclose(matrix[0, 1], 0) else 1.0
        frame = frame_of(matrix) or ()
        for start, end in enumerate(frame):
            if cost < costs[start, end]:
                costs[start, end], paths[start, end] = cost, ((gate,), frame)
    for middle, start, end in itertools.product(UNTURNED, repeat=3):
        if (cost := costs[start, middle] + costs[middle, end]) < costs[start, end]:
            (first, before), (second, after) = paths[start, middle], paths[middle, end]
            costs[start, end], paths[start, end] = cost, (first + second, then(before, after))
    return paths


def _into_z(paths: Paths, names: tuple[str, ...], qubit: int) -> Rotations:
    try:
        return [[paths[start, end][0] for end in (_UP, _DOWN)] for start in UNTURNED[::2]]
    except KeyError:
        raise ValueError(
            f"The backend's gates on qubit {qubit}, {list(names)}, cannot rotate X and Y into Z, "
            "which the change of basis needs. Choose another layout or backend."
        ) from None


def quarter_turns(target: Target, names: tuple[str, ...]) -> Iterator[tuple[Gate, Any]]:
    """Each gate at each of the angles that may make it a quarter or half turn, and its matrix."""
    for name in names:
        native = target.operation_from_name(name)
        if len(native.params) > _MOST_ANGLES:
            continue
        choices = [_ANGLES if isinstance(p, ParameterExpression) else (p,) for p in native.params]
        for angles in itertools.product(*choices):
            if has_angle_bounds(target, name) and not target.supported_angle_bound(name, angles):
                continue
            try:
                gate = _at_angles(native, angles)
                matrix = Operator(gate).data
            except QiskitError:
                break  # It is opaque.
            yield gate, matrix


def _at_angles(native: Gate, angles: Sequence[Any]) -> Gate:
    pairs = zip(native.params, angles, strict=True)
    values = {one: angle for one, angle in pairs if isinstance(one, ParameterExpression)}
    return alone(native).assign_parameters(values).data[0].operation


def has_angle_bounds(target: Target, name: str) -> bool:
    """Targets have had these since Qiskit 2.2."""
    return hasattr(target, "gate_has_angle_bounds") and bool(target.gate_has_angle_bounds(name))
