"""Programs in the style of each peer's documentation, run on the peer and on us.

Each comparison allows at least five standard errors, so the file fails by chance less than once
in 10,000 runs.
"""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import QFTGate, UnitaryGate, real_amplitudes
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from helpers import assert_close, exact, ghz, plus, readout_backend
from qiskit_clbcs import CLBCSEstimator, CLBCSOptions

ANSATZ = real_amplitudes(2, reps=1)
OBSERVABLES = [[SparsePauliOp(["ZZ", "XI"], [0.6, 0.4])], [SparsePauliOp("XX")]]
PUB = ANSATZ, OBSERVABLES, [[0.1, 0.7, 1.3, 0.2], [2.0, 1.0, 0.4, 0.9]]


def assert_agree(program, peer, tolerance):
    theirs, ours = program(peer), program(CLBCSEstimator)
    assert ours.data.evs.shape == theirs.data.evs.shape
    assert ours.data.evs == pytest.approx(theirs.data.evs, abs=tolerance)
    assert ours.metadata["target_precision"] == theirs.metadata["target_precision"]
    return ours


@pytest.mark.parametrize("grouping", [True, False])
def test_a_program_for_the_backend_estimator(grouping):
    def program(kind):
        backend = GenericBackendV2(2, seed=1)
        circuit = generate_preset_pass_manager(1, backend, seed_transpiler=1).run(ANSATZ)
        observables = [[one.apply_layout(circuit.layout)] for (one,) in OBSERVABLES]
        estimator = kind(backend=backend, options={"default_precision": 0.02, "seed_simulator": 4})
        estimator.options.abelian_grouping = grouping
        assert (estimator.backend, estimator.options.seed_simulator) == (backend, 4)
        return estimator.run([(circuit, observables, PUB[2])]).result()[0]

    ours = assert_agree(program, BackendEstimatorV2, 0.15)
    assert ours.metadata["mitigation"] == []
    assert np.array_equal(program(CLBCSEstimator).data.evs, ours.data.evs)


def test_without_grouping_terms_do_not_share_a_basis():
    pubs = [(ghz(), SparsePauliOp(["XI", "IX"]))]
    results = [
        CLBCSEstimator(options={"abelian_grouping": grouping}).run(pubs).result()[0]
        for grouping in (True, False)
    ]
    assert [one.metadata["num_bases"] for one in results] == [1, 2]


@pytest.mark.parametrize("precision", [0, 0.01])
def test_a_program_for_the_statevector_estimator(precision):
    def program(kind):
        estimator = kind(default_precision=precision, seed=11)
        assert (estimator.default_precision, estimator.seed) == (precision, 11)
        return estimator.run([PUB]).result()[0]

    assert_agree(program, StatevectorEstimator, 8 * precision + 1e-12)


def depolarizing():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.4, 2), ["cx"])
    return noise


@pytest.mark.parametrize("way", ["constructor", "run_options", "from_backend"])
def test_a_program_for_aers_estimator(way):
    def program(kind):
        settings = {"noise_model": depolarizing(), "method": "density_matrix"}
        options = {"default_precision": 0.01, "run_options": {"seed_simulator": 5}}
        if way == "from_backend":
            estimator = kind.from_backend(AerSimulator(**settings), options=options)
        elif way == "constructor":
            estimator = kind(options=options | {"backend_options": settings})
        else:
            estimator = kind(options=options)
            estimator.options.run_options.update(settings)
        return estimator.run([(ghz(), ["ZZ", "XX"])]).result()[0]

    ours = assert_agree(program, AerEstimator, 0.08)
    assert_close(ours, 0.6)
    assert np.array_equal(program(CLBCSEstimator).data.evs, ours.data.evs)


def test_aers_options_leave_the_users_simulator_as_it_is():
    backend = AerSimulator()
    settings = {"method": "stabilizer", "basis_gates": ["h", "cx"], "coupling_map": [[0, 1]]}
    estimator = CLBCSEstimator.from_backend(backend, options={"backend_options": settings})
    assert estimator.backend.options.method == "stabilizer"
    assert list(estimator.backend.coupling_map) == [(0, 1)]
    assert (backend.options.method, backend.coupling_map) == ("automatic", None)
    assert "rx" in backend.configuration().basis_gates


def test_the_default_precision_is_ours_in_every_spelling():
    for estimator in (CLBCSEstimator(seed=1), CLBCSEstimator(options={"run_options": {}})):
        assert estimator.run([(plus(), "Z")]).result()[0].metadata["target_precision"] == 1 / 64


@pytest.mark.parametrize("where", ["plain", "coupled", "with gates"])
def test_aer_takes_untranspiled_circuits(where):
    line = {"coupling_map": [[0, 1], [1, 2]]}
    settings = {"plain": {}, "coupled": line, "with gates": line | {"basis_gates": ["u", "cx"]}}
    backend, observable = AerSimulator(**settings[where]), SparsePauliOp(["ZIZ", "XXI"])
    circuit = QuantumCircuit(3)
    circuit.append(UnitaryGate(random_unitary(4, seed=1)), [0, 2])
    circuit.ccx(0, 2, 1)

    def program(kind):
        return kind.from_backend(backend).run([(circuit, observable)], precision=0.01).result()[0]

    assert_agree(program, AerEstimator, 0.08)
    circuit.append(QFTGate(3), range(3))
    circuit.append(real_amplitudes(3).assign_parameters(np.arange(12)).to_gate(), range(3))
    assert_close(program(CLBCSEstimator), exact(circuit, observable))


def test_an_imitated_device_takes_what_aer_does_and_the_device_only_what_fits():
    device = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=2)
    uncoupled, foreign = QuantumCircuit(3), QuantumCircuit(3)
    uncoupled.x(0)
    uncoupled.cx(0, 2)
    foreign.append(QFTGate(3), range(3))

    def program(kind):
        return kind.from_backend(device).run([(uncoupled, "ZII")], precision=0.02).result()[0]

    with pytest.warns(UserWarning, match="may get no noise"):
        assert_agree(program, AerEstimator, 0.15)
    with pytest.raises(ValueError, match="Transpile"):
        CLBCSEstimator.from_backend(device).run([(foreign, "ZII")])
    for estimator in (CLBCSEstimator(backend=device), CLBCSEstimator(device)):
        with pytest.raises(ValueError, match="no cx on qubits"):
            estimator.run([(uncoupled, "ZII")])


def test_a_simulator_with_only_a_target_takes_all_of_aers_gates():
    backend, circuit = AerSimulator(target=GenericBackendV2(2, seed=2).target), QuantumCircuit(2)
    circuit.ry(1, 0)

    def program(kind):
        return kind.from_backend(backend).run([(circuit, "IX")], precision=0.01).result()[0]

    assert_agree(program, AerEstimator, 0.08)


def measured_one():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()
    return circuit


def test_a_mode_has_ibms_defaults_and_a_backend_has_the_released_ones():
    backend, circuit = readout_backend(1, 0.1, 0.1), measured_one()
    estimator = CLBCSEstimator(backend, seed=1)
    assert (estimator.options.resilience_level, estimator.mode) == (1, None)
    result = estimator.run([(circuit, "Z")]).result()[0]
    assert_close(result, -1)
    assert result.metadata["mitigation"] == ["readout"]
    assert circuit == measured_one()
    assert CLBCSEstimator(backend=backend).options.resilience_level == 0
    with pytest.raises(ValueError, match="remove_final_measurements"):
        CLBCSEstimator(backend=backend).run([(circuit, "Z")])
    for off in ({"resilience_level": 0}, {"readout_mitigation": False}):
        result = CLBCSEstimator(backend, off, seed=1).run([(circuit, "Z")]).result()[0]
        assert_close(result, -0.8)
        assert result.metadata["mitigation"] == []


@pytest.mark.parametrize("precision", [0, 0.02])
def test_a_noiseless_simulator_as_the_mode(precision):
    circuit = plus()
    circuit.measure_all()
    estimator = CLBCSEstimator(mode=AerSimulator(), seed=1)
    result = estimator.run([(circuit, ["X", "Z"])], precision=precision).result()[0]
    assert_close(result, [1, 0])
    assert result.metadata["mitigation"] == (["readout"] if precision else [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resilience_level": 3}, "0, 1 or 2"),
        ({"resilence_level": 1}, "Did you mean resilience_level"),
        ({"run_options": {"seed": 1}}, "Did you mean seed_simulator"),
        ({"seed_simulater": 1}, "Did you mean seed_simulator"),
        ({"seed": 1, "seed_simulator": 2}, "contradicts"),
        ({"resilience_level": 0, "readout_mitigation": True}, "contradicts"),
        ({"abelian_grouping": False, "scheme": print}, "Leave one out"),
        ({"run_options": {"shots": 100}}, "shots.*default_shots"),
        ({"run_options": {"seed": 1}}, "run_options.seed.*seed_simulator"),
        ({"backend_options": {"metod": "stabilizer"}}, "Did you mean method"),
        ({"backend_options": "stabilizer"}, "must be a dict"),
    ],
)
def test_an_option_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CLBCSEstimator(options=options)


def test_other_mistakes_are_named():
    options = CLBCSOptions()
    with pytest.raises(AttributeError, match="Did you mean default_shots"):
        options.default_shot = 5
    with pytest.raises(ValueError, match="max_rounds"):
        options.update(default_shots=5, max_rounds=0)
    assert options == CLBCSOptions()
    with pytest.raises(TypeError, match="sampler="):
        CLBCSEstimator(StatevectorSampler())
    with pytest.raises(ValueError, match="not both"):
        CLBCSEstimator(AerSimulator(), backend=AerSimulator())
    with pytest.raises(ValueError, match="backend_options is for an Aer"):
        CLBCSEstimator(GenericBackendV2(2), {"backend_options": {"method": "stabilizer"}})
    with pytest.raises(ValueError, match="preview"):
        CLBCSEstimator().run([(plus(), "Z")], dry_run=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_keeps_its_spelling(clone):
    estimator = CLBCSEstimator(AerSimulator(), {"run_options": {"method": "stabilizer"}})
    twin = clone(estimator)
    estimator.options.run_options.clear()
    assert twin.backend().options.method == "stabilizer"
    assert twin.run([(measured_one(), "Z")]).result()[0].metadata["mitigation"] == ["readout"]


def test_only_an_option_that_is_not_at_its_default_parts_checkpoints(tmp_path):
    def folders_after(**options):
        options |= {"checkpoint": tmp_path, "default_shots": 100}
        CLBCSEstimator(options=options).run([(ghz(), "XX")]).result()
        return len(list(tmp_path.glob("run-*")))

    assert folders_after(seed=1) == 1
    assert folders_after(seed_simulator=1, abelian_grouping=True, resilience_level=0) == 1
    assert folders_after(seed=1, abelian_grouping=False) == 2
    assert folders_after(seed=1, resilience_level=1) == 3
    assert folders_after(seed=1, backend_options={"noise_model": depolarizing()}) == 4


WITHOUT_RUNTIME = """
import sys
sys.modules["qiskit_ibm_runtime"] = None
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_clbcs import CLBCSEstimator
estimator = CLBCSEstimator(AerSimulator(), {"resilience_level": 0})
print(estimator.run([(QuantumCircuit(1), "Z")], precision=0).result()[0].data.evs)
try:
    estimator.options.twirling.enable_gates = True
except ImportError as error:
    print(error)
"""


def test_runtime_is_needed_only_for_its_own_options():
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_RUNTIME], text=True)
    assert printed.startswith("1.0")
    assert "qiskit-clbcs[ibm]" in printed
