"""Folded and twirled circuits, against the operators of the originals."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit import library as gates
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary
from qiskit_aer import AerSimulator
from stand_ins import Provider, Watched

from faults import Recording
from helpers import assert_close, estimate, exact
from qiskit_clbcs import CLBCSEstimator
from qiskit_clbcs._experiment import FOLD_TURNS
from qiskit_clbcs.execution._folding import GateTreatment
from qiskit_clbcs.execution._rotations import paulis_on

GATES = [
    gates.CXGate(),
    gates.CZGate(),
    gates.ECRGate(),
    gates.RZZGate(0.7),
    gates.iSwapGate(),
    gates.CCXGate(),
]
AMPLIFIERS = ["gate_folding", "gate_folding_front", "gate_folding_back"]
OTHER_TURNS = [gates.RXGate(Parameter("a")), gates.RYGate(Parameter("b"))]


def random_circuit(gate, seed=0, count=5):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3)
    for _ in range(count):
        for qubit in range(3):
            circuit.rx(rng.normal(), qubit)
            circuit.ry(rng.normal(), qubit)
        circuit.append(gate, rng.permutation(3)[: gate.num_qubits].tolist())
    return circuit


def treated(circuit, factor, phase=0, seed=0, target=None, **settings):
    paulis, rng = paulis_on(circuit.num_qubits, target), np.random.default_rng(seed)
    return GateTreatment((1, factor), **settings).applied_to(circuit, factor, phase, paulis, rng)


def copies_of_each_gate(factor, amplifier, count=5, rounds_up=0):
    """(phases, gates), in a circuit whose gates are told apart by their qubits."""
    circuit = QuantumCircuit(count + 1)
    circuit.cx(range(count), range(1, count + 1))
    found = []
    for phase in range(FOLD_TURNS * rounds_up, FOLD_TURNS * (rounds_up + 1)):
        steps = treated(circuit, factor, phase, amplifier=amplifier).get_instructions("cx")
        found.append(np.bincount([circuit.find_bit(step.qubits[0]).index for step in steps]))
    return np.array(found)


@pytest.mark.parametrize("twirls", [False, True])
@pytest.mark.parametrize("gate", GATES, ids=lambda gate: gate.name)
def test_the_operator_stays_and_the_gates_multiply(gate, twirls):
    for seed, factor in enumerate([1, 3, 5, 1.5, 2, 4.2]):
        circuit = random_circuit(gate, seed)
        folded = treated(circuit, factor, seed, seed, twirls=twirls, fences=seed % 2)
        assert Operator(folded).equiv(Operator(circuit))
        steps = [one for one in folded.data if len(one.qubits) > 1 and one.name != "barrier"]
        assert all(one.operation == gate for one in steps)
        assert abs(len(steps) - 5 * factor) < (1 if factor % 2 == 1 else 2.5)


def test_a_target_without_rz_or_x_gets_its_own_gates():
    target, circuit = Provider(OTHER_TURNS).target, random_circuit(gates.CXGate())
    folded = treated(circuit, 3, target=target, twirls=True)
    assert set(folded.count_ops()) == {"rx", "ry", "cx"}
    assert Operator(folded).equiv(Operator(circuit))


def test_a_free_angle_is_folded_for_all_its_values():
    circuit = random_circuit(gates.RZZGate(Parameter("t")))
    folded = treated(circuit, 3, twirls=True)
    for angle in (0.3, np.pi / 2, -2.0):
        assert Operator(folded.assign_parameters([angle])).equiv(circuit.assign_parameters([angle]))


def test_a_twirl_takes_every_pauli_equally_often():
    """False alarms: 1e-5."""
    circuit, seen = QuantumCircuit(2), []
    circuit.cx(0, 1)
    for seed in range(800):
        twirled = treated(circuit, 1, seed=seed, twirls=True)
        del twirled.data[[step.name for step in twirled.data].index("cx") :]
        seen.append(SparsePauliOp.from_operator(Operator(twirled)).paulis[0].to_label())
    labels, counts = np.unique(seen, return_counts=True)
    assert len(labels) == 16
    assert ((counts - 50) ** 2 / 50).sum() < 50.5


@pytest.mark.parametrize("amplifier", AMPLIFIERS)
@pytest.mark.parametrize("factor", [1.1, 1.5, 2, 3.7])
@pytest.mark.parametrize("count", [1, 5, 12])
def test_a_fractional_factor_is_the_mean_over_the_phases(count, factor, amplifier):
    copies = copies_of_each_gate(factor, amplifier, count)
    assert (copies % 2 == 1).all()
    above, chance = copies_of_each_gate(factor, amplifier, count, 1), 8 * (factor - 1) % 1
    means = (1 - chance) * copies.mean(axis=0) + chance * above.mean(axis=0)
    assert (means if amplifier == "gate_folding" else means.mean()) == pytest.approx(factor)


def test_front_and_back_fold_the_first_and_the_last_gates():
    assert (copies_of_each_gate(1.5, "gate_folding_front", 4) == [3, 1, 1, 1]).all()
    assert (copies_of_each_gate(4, "gate_folding_back", 4) == [3, 3, 5, 5]).all()


@pytest.mark.parametrize("turns", [None, OTHER_TURNS])
def test_a_provider_gets_native_folds_that_its_compiler_cannot_cancel(turns):
    backend, circuit = Provider(turns), QuantumCircuit(2)
    backend.target.add_instruction(gates.Barrier, name="barrier")
    circuit.rx(1.0, 0) if turns else circuit.sx(0)
    circuit.cx(0, 1)
    observable = SparsePauliOp("ZZ")
    result = estimate(circuit, observable, backend=backend, resilience_level=2, default_shots=600)
    assert_close(result, exact(circuit, observable))
    sent = [one for circuits, _ in backend.jobs for one in circuits]
    assert {one.count_ops().get("cx", 0) for one in sent} == {0, 1, 3, 5}
    for one in sent:
        compiled = transpile(one, basis_gates=["u", "cx"], optimization_level=1)
        assert compiled.count_ops().get("cx") == one.count_ops().get("cx")


def test_the_gates_of_entangled_bases_are_folded_too():
    sampler, circuit = Recording(), QuantumCircuit(2)
    circuit.ry(0.4, [0, 1])
    observable = SparsePauliOp(["XX", "YY", "ZZ"])
    options = {"resilience_level": 2, "entangling_depth": 1, "reference": None}
    result = estimate(circuit, observable, sampler=sampler, default_shots=900, **options)
    assert_close(result, exact(circuit, observable))
    sent = [one for job in sampler.jobs.values() for one in job.circuits]
    assert {one.num_nonlocal_gates() for one in sent} == {0, 1, 3, 5}


def with_step(add):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    add(circuit)
    circuit.cx(0, 1)
    return circuit


def branch(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(0)


@pytest.mark.parametrize(
    "add",
    [
        lambda circuit: circuit.measure(0, 0),
        lambda circuit: circuit.reset(0),
        lambda circuit: circuit.unitary(random_unitary(4, seed=0), [0, 1]),
        branch,
    ],
)
def test_a_circuit_that_cannot_be_folded_is_refused_before_any_shot(add):
    sampler = Recording()
    estimator = CLBCSEstimator(sampler=sampler, options={"resilience_level": 2})
    with pytest.raises(ValueError, match=r"cannot be folded.*resilience_level=1"):
        estimator.run([(with_step(add), "ZZ")])
    assert not sampler.jobs


def test_a_gate_that_ibms_sampler_cannot_twirl_is_refused_before_any_shot():
    sampler = Watched(AerSimulator())
    estimator = CLBCSEstimator(sampler=sampler, options={"resilience_level": 2})
    with pytest.raises(ValueError, match="cannot twirl the gate 'rzz'"):
        estimator.run([(with_step(lambda circuit: circuit.rzz(0.3, 0, 1)), "ZZ")])
    assert not sampler.seen
