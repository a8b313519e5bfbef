"""One parameterised circuit for all bases: the user's circuit, rotations, and measurements."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.transpiler import Target, TranspilerError

from ..paulis._bits import Bools, Floats, Ints, Letters

# For X, Y and Z, plain and flipped: the angles of rz, sx, rz, sx that turn the letter into Z or -Z.
_ANGLES = np.pi / 2 * np.array([[[0, 1], [0, -1]], [[-1, 1], [-1, -1]], [[0, 2], [0, 0]]])


@dataclass(frozen=True, eq=False)
class Template:
    circuit: QuantumCircuit
    parameters: tuple[Parameter, ...]  # the user's, then two angles for each measured qubit

    @classmethod
    def of(cls, circuit: QuantumCircuit, qubits: Ints, target: Target | None) -> Template:
        name = register_name(circuit)
        template, register = circuit.copy(), ClassicalRegister(len(qubits), name)
        template.add_register(register)
        angles = ParameterVector(f"{name}_angle", 2 * len(qubits))
        for place, qubit in enumerate(qubits.tolist()):
            rotation = _rotation(angles[2 * place], angles[2 * place + 1], qubit, target)
            template.compose(rotation, [qubit], inplace=True)
        template.measure(qubits.tolist(), register)
        return cls(template, (*circuit.parameters, *angles))


def register_name(circuit: QuantumCircuit) -> str:
    """A name for our register and our parameters that the circuit does not use."""
    named = (*circuit.cregs, *circuit.qregs, *circuit.parameters, *circuit.iter_vars())
    name = "clbcs"
    while any(other.name.startswith(name) for other in named):
        name += "_"
    return name


def angles_of(letters: Letters, flips: Bools) -> Floats:
    """(rows, 2 qubits) values of a template's own parameters. A flip inverts the bit read."""
    return np.asarray(_ANGLES[letters, flips.astype(int)].reshape(len(letters), -1))


def check_measurable(qubits: Ints, target: Target) -> None:
    for qubit in qubits.tolist():
        if not target.instruction_supported("measure", (qubit,)):
            raise ValueError(f"The backend cannot measure qubit {qubit}. Choose another layout.")
        _rotation(Parameter("a"), Parameter("b"), qubit, target)


def _rotation(first: Any, second: Any, qubit: int, target: Target | None) -> QuantumCircuit:
    rotation = QuantumCircuit(1)
    for angle in (first, second):
        rotation.rz(angle, 0)
        rotation.sx(0)
    if target is None or all(target.instruction_supported(one, (qubit,)) for one in ("rz", "sx")):
        return rotation
    gates = [
        name for name in target.operation_names if target.instruction_supported(name, (qubit,))
    ]
    try:
        return transpile(rotation, basis_gates=gates, optimization_level=0)
    except (TranspilerError, ValueError) as error:
        raise ValueError(
            f"The backend's gates on qubit {qubit}, {sorted(gates)}, cannot rotate by a given "
            "angle, which the change of basis needs. Choose another layout or backend."
        ) from error
