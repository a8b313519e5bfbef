"""Random circuits from the whole gate library, on every path, against `Statevector`.

CLBCS_LONG=n runs n seeds a path in place of a few. False alarms: about 1e-6 a value.
"""

import os

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Gate, Parameter, Qubit, library
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_hermitian,
    random_statevector,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as IBMSampler
from stand_ins import faintly_noisy

from helpers import estimate

SEEDS = range(int(os.environ.get("CLBCS_LONG", "3")))
STANDARD = [
    gate for gate in library.get_standard_gate_name_mapping().values() if isinstance(gate, Gate)
]
CLIFFORD = [
    "h",
    "s",
    "sdg",
    "sx",
    "sxdg",
    "x",
    "y",
    "cx",
    "cy",
    "cz",
    "swap",
    "iswap",
    "ecr",
    "dcx",
]
BORROWED = [
    "x",
    "h",
    "cx",
    "rz",
    "cry",
    "unitary",
    "mcx",
    "qft",
    "measure",
    "barrier",
    "reset",
    "own",
]
SHOTS = 4000


PATHS = {
    "once": dict,
    "once, wide": dict,
    "once, stabilizer": lambda: {"backend": AerSimulator(method="stabilizer")},
    "once, matrix product": lambda: {"backend": AerSimulator(method="matrix_product_state")},
    "once, density matrix": lambda: {"backend": AerSimulator(method="density_matrix")},
    "jobs": lambda: {"backend": faintly_noisy()},
    "jobs, long": lambda: {"backend": faintly_noisy()},
    "jobs, stabilizer": lambda: {"backend": faintly_noisy(method="stabilizer")},
    "jobs, matrix product": lambda: {"backend": faintly_noisy(method="matrix_product_state")},
    "jobs, density matrix": lambda: {"backend": faintly_noisy(method="density_matrix")},
    "device": lambda: {"backend": GenericBackendV2(6, ["r", "cz", "reset"], noise_info=False)},
    "statevector sampler": lambda: {"sampler": StatevectorSampler(seed=1)},
    "backend sampler": lambda: {
        "sampler": BackendSamplerV2(backend=AerSimulator(seed_simulator=1))
    },
    "aer sampler": lambda: {"sampler": AerSampler(seed=1)},
    "ibm sampler": lambda: {
        "sampler": IBMSampler(AerSimulator(), {"simulator": {"seed_simulator": 1}})
    },
}


class Draw:
    """Random operations. With `values`, an angle may be a parameter, whose value is noted there."""

    def __init__(self, rng, values, names=BORROWED):
        self.rng, self.values, self.names = rng, values, names

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def angle(self):
        value = self.rng.uniform(-4, 4)
        if self.values is None or self.rng.random() < 0.4:
            return value
        parameter = Parameter(f"{self.pick('azt')}{len(self.values)}")
        self.values[parameter] = value
        return self.pick([parameter, 0.5 * parameter + 1])

    def standard(self, most):
        gate = self.pick([gate for gate in STANDARD if gate.num_qubits <= most])
        return gate.base_class(*(self.angle() for _ in gate.params))

    def custom(self, most):
        body = QuantumCircuit(int(self.rng.integers(1, min(most, 3) + 1)), global_phase=0.7)
        for _ in range(2):
            self.append(body, self.pick([self.standard] * 3 + [self.custom])(body.num_qubits))
        body.name = self.pick(self.names)
        return body.to_gate()

    def modified(self, most):
        base = Draw(self.rng, None, self.names)
        gate = self.pick([base.standard, base.custom])(min(most - 1, 2))
        state, annotated = int(self.rng.integers(2)), bool(self.rng.integers(2))
        if not gate.num_qubits or not annotated:
            rotation = self.pick([library.RXGate, library.RYGate, library.PhaseGate])(base.angle())
            return rotation.control(most - 1, ctrl_state=state, annotated=False)
        return self.pick(
            [
                gate.control(1, ctrl_state=state, annotated=True),
                gate.power(self.pick([-2, 3]), annotated=True),
                gate.inverse(annotated=True),
            ]
        )

    def general(self, most):
        width, rng = int(self.rng.integers(2, min(most, 4) + 1)), self.rng
        label = "".join(rng.choice(list("XYZ"), width))
        singles = [random_unitary(2, rng).data for _ in range(2 ** (width - 1))]
        return self.pick(
            [
                lambda: library.UnitaryGate(random_unitary(2**width, rng)),
                lambda: library.DiagonalGate(np.exp(6j * rng.random(2**width)).tolist()),
                lambda: library.HamiltonianGate(random_hermitian(4, seed=rng).data, self.angle()),
                lambda: library.PauliEvolutionGate(SparsePauliOp(label), self.angle()),
                lambda: library.PauliGate(label),
                lambda: library.PermutationGate(rng.permutation(width)),
                lambda: library.QFTGate(width),
                lambda: library.MCXGate(width - 1, ctrl_state=int(rng.integers(2))),
                lambda: library.MCPhaseGate(self.angle(), width - 1),
                lambda: library.MCMTGate(library.HGate(), 1, width - 1),
                lambda: library.UCGate(singles, up_to_diagonal=bool(rng.integers(2))),
                lambda: library.UCRYGate(rng.random(2 ** (width - 1)).tolist()),
                lambda: library.StatePreparation(random_statevector(2**width, rng)),
                lambda: library.RVGate(*rng.normal(size=3)),
                lambda: library.LinearFunction(np.tril(np.ones((width, width), bool))),
                lambda: library.ModularAdderGate(width // 2),
                lambda: random_clifford(width, rng),
            ]
        )()

    def clifford(self, most):
        gate = self.pick([gate for gate in STANDARD if gate.name in CLIFFORD])
        body = QuantumCircuit(gate.num_qubits, name=self.pick(self.names))
        body.append(gate, body.qubits)
        return self.pick([gate, body.to_gate()])

    def append(self, circuit, operation):
        qubits = self.rng.permutation(circuit.num_qubits)[: operation.num_qubits]
        circuit.append(operation, qubits.tolist())


def random_circuit(path, rng):
    width, values = int(rng.integers(2, 6)), {}
    # The transpiler, which a device needs first, takes neither borrowed names nor late definitions.
    draw = Draw(rng, None, ["own"]) if path == "device" else Draw(rng, values)
    circuit = QuantumCircuit(width)
    kinds = [draw.clifford]
    if "stabilizer" not in path:
        kinds = [draw.standard, draw.standard, draw.custom, draw.modified, draw.general]
        size = int(rng.integers(1, width + 1))
        state = draw.pick([random_statevector(2**size, rng), "+r1l-"[:size], 1])
        circuit.initialize(state, rng.permutation(width)[:size].tolist())
    for _ in range(rng.integers(4, 10)):
        draw.append(circuit, draw.pick(kinds)(width))
    return circuit, {one: values[one] for one in circuit.parameters}


def telling_observables(state, rng):
    """Of 40 random terms, those of the largest values: a wrong state seldom shares them."""
    labels = {"".join(rng.choice(list("IXYZ"), state.num_qubits)) for _ in range(40)}
    terms = [SparsePauliOp(label) for label in sorted(labels - {"I" * state.num_qubits})]
    return sorted(terms, key=lambda term: -abs(state.expectation_value(term)))[:4]


def embedded(inner, path, rng):
    """The circuit on some qubits of a wider one with odd registers, and those qubits."""
    width = 26 if "wide" in path else inner.num_qubits + int(rng.integers(2))
    outer = QuantumCircuit(QuantumRegister(1, "first"), [Qubit() for _ in range(width - 1)])
    outer.add_bits([Clbit() for _ in range(rng.integers(3))])
    for name in ("c", "clbcs")[: rng.integers(3)]:
        outer.add_register(ClassicalRegister(int(rng.integers(1, 10)), name))
    if outer.clbits and rng.random() < 0.5:
        outer.add_register(ClassicalRegister(name="alias", bits=outer.clbits[::-2]))
    order = rng.permutation(width).tolist()
    qubits, spare = order[: inner.num_qubits], order[inner.num_qubits :]
    outer.compose(inner, qubits, inplace=True)
    for qubit in spare:
        outer.x(qubit) if "stabilizer" in path else outer.ry(2.8, qubit)
        if outer.clbits and "once" not in path and "statevector" not in path:
            outer.measure(qubit, int(rng.integers(outer.num_clbits)))
    for _ in range(202 * ("long" in path)):
        outer.x(0)
    return outer, qubits


@pytest.mark.slow
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", SEEDS)
def test_random_circuit_has_its_true_values(path, seed):
    """Every third seed measures in bases with gates."""
    rng, depth = np.random.default_rng([seed, list(PATHS).index(path)]), 2 * (seed % 3 == 1)
    inner, values = random_circuit(path, rng)
    rows = np.array([list(values.values()), rng.uniform(-3, 3, len(values))])
    states = [Statevector(inner.assign_parameters(row)) for row in rows]
    terms = telling_observables(states[0], rng)
    expected = [[state.expectation_value(term).real for state in states] for term in terms]
    circuit, qubits = embedded(inner, path, rng)
    observables, host = (
        [term.apply_layout(qubits, circuit.num_qubits) for term in terms],
        PATHS[path](),
    )
    if path == "device":
        circuit = transpile(circuit, host["backend"], optimization_level=0, seed_transpiler=0)
        observables = [one.apply_layout(circuit.layout) for one in observables]
    before = circuit.copy()
    options = {"default_shots": SHOTS, "reference": None, "entangling_depth": depth}
    result = estimate(circuit, [[one] for one in observables], rows, **options, **host)
    # A rare outcome may be missing from the shots, and then from the error bar.
    assert np.all(np.abs(result.data.evs - expected) <= 5 * result.data.stds + 80 / SHOTS), inner
    assert [step.name for step in circuit.data] == [step.name for step in before.data]


@pytest.mark.parametrize("angle", [np.nan, np.inf])
@pytest.mark.parametrize("path", [path for path in PATHS if "stabilizer" not in path])
def test_an_angle_that_is_not_finite_is_refused(path, angle):
    circuit = QuantumCircuit(2)
    circuit.r(angle, 0, 0)
    with pytest.raises(ValueError, match=f"'r' with a parameter of {angle}"):
        estimate(circuit, SparsePauliOp(["ZZ", "XX"]), **PATHS[path]())


def test_an_angle_that_is_not_finite_is_found_in_definitions_and_blocks():
    body, custom, branching = QuantumCircuit(1), QuantumCircuit(1), QuantumCircuit(1, 1)
    body.ry(np.nan, 0)
    custom.append(body.to_gate(), [0])
    branching.if_test((0, 0), body, [0], [])
    for circuit in (custom, branching):
        with pytest.raises(ValueError, match="parameter of nan"):
            estimate(circuit, SparsePauliOp("Z"))
