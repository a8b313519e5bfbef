"""Programs for IBM's estimator, in Runtime's local mode.

Each comparison allows at least five standard errors, so the file fails by chance less than once
in 10,000 runs.
"""

import copy
import pickle
import threading

import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import options as older_options
from qiskit_ibm_runtime.fake_provider import FakeArmonkV2, FakeManilaV2

from faults import Recording
from helpers import ghz
from qiskit_clbcs import CLBCSEstimator

BACKEND = FakeArmonkV2()
PUBS = [(QuantumCircuit(1), "Z")]
NESTED = {
    "default_shots": 128,
    "resilience_level": 0,
    "max_execution_time": 300,
    "dynamical_decoupling": {"enable": True, "sequence_type": "XY4"},
    "twirling": {"enable_gates": True},
    "execution": {"rep_delay": 5e-4},
    "environment": {"job_tags": ["mine"]},
}


@pytest.fixture
def samplers(monkeypatch):
    """Each of IBM's samplers that is asked to run. A noiseless one answers in its place."""
    seen, local = [], Recording()

    def submit(sampler, pubs, *, shots):
        seen.append(sampler)
        return local.run(pubs, shots=shots)

    monkeypatch.setattr(runtime.SamplerV2, "run", submit)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 1])
def test_a_program_for_ibms_estimator(level):
    def program(kind):
        backend, bell = FakeManilaV2(), ghz()
        bell.measure_all()
        circuit = generate_preset_pass_manager(1, backend, seed_transpiler=1).run(bell)
        observable = SparsePauliOp(["ZZ", "XX"], [0.5, 0.5]).apply_layout(circuit.layout)
        with runtime.Batch(backend=backend) as batch:
            estimator = kind(mode=batch, options={"resilience_level": level})
            estimator.options.dynamical_decoupling.enable = True
            estimator.options.update(default_precision=0.01, simulator={"seed_simulator": 3})
            assert estimator.mode is batch
            job = estimator.run([(circuit, observable)])
        return job.result()[0]

    theirs, ours = program(runtime.EstimatorV2), program(CLBCSEstimator)
    assert ours.data.evs == pytest.approx(theirs.data.evs, abs=0.07)
    assert (ours.data.evs > 0.94) == bool(level)
    assert ours.metadata["mitigation"] == ["readout"] * level + ["dynamical_decoupling"]


def by_attributes():
    estimator = CLBCSEstimator(BACKEND)
    for name, value in NESTED.items():
        if isinstance(value, dict):
            for inner, setting in value.items():
                setattr(getattr(estimator.options, name), inner, setting)
        else:
            setattr(estimator.options, name, value)
    return estimator


def by_update():
    estimator = CLBCSEstimator(BACKEND, {"dynamical_decoupling": {"sequence_type": "XY4"}})
    held = estimator.options.dynamical_decoupling
    estimator.options.update(**NESTED | {"dynamical_decoupling": {"enable": True}})
    assert held.enable
    return estimator


@pytest.mark.parametrize(
    "build",
    [
        lambda: CLBCSEstimator(BACKEND, NESTED),
        lambda: CLBCSEstimator(backend=BACKEND, options=NESTED),
        lambda: CLBCSEstimator(runtime.Session(BACKEND), runtime.EstimatorOptions(**NESTED)),
        lambda: CLBCSEstimator(BACKEND, older_options.EstimatorOptions(**NESTED)),
        by_attributes,
        by_update,
        lambda: copy.deepcopy(by_attributes()),
        lambda: pickle.loads(pickle.dumps(by_attributes())),
    ],
)
def test_nested_options_reach_ibms_sampler(build, samplers):
    estimator = build()
    result = estimator.run(PUBS).result()[0]
    wanted = {name: one for name, one in NESTED.items() if name in dir(runtime.SamplerOptions())}
    del wanted["default_shots"]
    assert samplers
    for one in samplers:
        # The user left this number at "auto", so each job chooses it on a copy of the sampler.
        chosen = {"shots_per_randomization": int(one.options.twirling.shots_per_randomization)}
        twirling = {"twirling": NESTED["twirling"] | chosen}
        assert one.options == runtime.SamplerOptions(**wanted | twirling)
    assert estimator.options.twirling.shots_per_randomization == "auto"
    assert all(one.mode is estimator.mode for one in samplers)
    assert isinstance(estimator.options.twirling, type(runtime.EstimatorOptions().twirling))
    assert result.metadata["mitigation"] == ["gate_twirling", "dynamical_decoupling"]
    assert result.metadata["shots"] == 128


def test_a_run_keeps_the_options_that_it_started_with(samplers):
    released = threading.Event()
    estimator = CLBCSEstimator(BACKEND, NESTED)
    estimator._worker._enqueue(released.wait)
    job = estimator.run(PUBS)
    estimator.options.twirling.enable_gates = False
    estimator.options.environment.job_tags.append("later")
    released.set()
    job.result()
    assert samplers[0].options.twirling.enable_gates
    assert samplers[0].options.environment.job_tags == NESTED["environment"]["job_tags"] == ["mine"]


@pytest.mark.parametrize(("level", "switch"), [(0, True), (1, False)])
def test_measure_mitigation_wins_over_the_level(level, switch, samplers):
    options = {"resilience_level": level, "resilience": {"measure_mitigation": switch}}
    result = CLBCSEstimator(BACKEND, options).run(PUBS, precision=0.1).result()[0]
    assert result.metadata["mitigation"] == ["readout"] * switch


@pytest.mark.slow
@pytest.mark.parametrize(
    "twirling",
    [{}, {"enable_gates": True}, {"num_randomizations": 3}, {"shots_per_randomization": 5}],
)
def test_default_shots_is_never_exceeded(twirling):
    estimator = CLBCSEstimator(BACKEND, {"default_shots": 150, "twirling": twirling})
    result = estimator.run([(QuantumCircuit(1), {"Z": 1, "X": 1})]).result()[0]
    assert 140 <= result.metadata["shots"] <= 150


def test_a_twirl_too_large_for_default_shots_is_refused_before_any_shot(samplers):
    options = {"default_shots": 150, "twirling": {"shots_per_randomization": 100}}
    with pytest.raises(ValueError, match=r'twirling.*default_shots is 150.*"auto"'):
        CLBCSEstimator(BACKEND, options).run(PUBS).result()
    assert not samplers


@pytest.mark.parametrize("seed", [{"seed": 1}, {"simulator": {"seed_simulator": 1}}])
def test_a_seed_repeats_a_sequence_of_different_runs(seed):
    def values():
        estimator = CLBCSEstimator(BACKEND, seed | {"resilience_level": 0, "default_shots": 2000})
        return [estimator.run([(QuantumCircuit(1), "X")]).result()[0].data.evs for _ in range(2)]

    first = values()
    assert first == values()
    assert first[0] != first[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resilience": {"pec_mitigation": True}}, "resilience.pec_mitigation"),
        ({"resilience": {"measure_noise_learning": {"num_randomizations": 8}}}, "default_shots"),
        ({"twirling": {"enable_gate": True}}, "twirling.enable_gate'.*mean enable_gates"),
        ({"twirling": True}, "must be a dict"),
        ({"dynamic_decoupling": {}}, "Did you mean dynamical_decoupling"),
        ({"dynamical_decoupling": {"sequence_type": "XYZ"}}, "sequence_type"),
        ({"simulator": {"noise_model": None}}, r"AerSimulator\(noise_model"),
        (runtime.EstimatorOptions(resilience={"pec_mitigation": True}), "pec_mitigation"),
    ],
)
def test_an_option_is_refused_by_name(options, message, samplers):
    with pytest.raises((TypeError, ValueError), match=message):
        CLBCSEstimator(BACKEND, options).run(PUBS)
    assert not samplers


def test_attributes_are_checked_too():
    estimator = CLBCSEstimator(BACKEND)
    with pytest.raises(AttributeError, match="Did you mean enable"):
        estimator.options.dynamical_decoupling.enabled = True
    estimator.options.resilience.zne.amplifier = "pea"
    with pytest.raises(ValueError, match=r"resilience\.zne\.amplifier"):
        estimator.run(PUBS)
    assert CLBCSEstimator(BACKEND).options.resilience.zne.amplifier == "gate_folding"


def test_a_users_sampler_keeps_its_own_options():
    estimator = CLBCSEstimator(sampler=runtime.SamplerV2(BACKEND), options=NESTED)
    with pytest.raises(ValueError, match=r"sampler\.options"):
        estimator.run(PUBS)


@pytest.mark.parametrize("kind", [runtime.EstimatorV2, CLBCSEstimator])
def test_the_backend_is_a_method_and_the_status_a_string(kind):
    with runtime.Batch(BACKEND) as batch:
        assert kind(batch).backend().name == BACKEND.name
    job = kind(BACKEND, {"default_shots": 64}).run(PUBS)
    job.result()
    assert (job.status(), job.errored()) == ("DONE", False)


def test_a_job_that_fails_can_be_waited_for_and_says_why():
    job = CLBCSEstimator(AerSimulator(), {"max_shots": 1}).run(PUBS)
    job.wait_for_final_state()
    assert (job.status(), job.errored()) == ("ERROR", True)
    assert "max_shots" in job.error_message()


def test_no_mode_inside_a_block_stays_a_simulator_and_says_so():
    with runtime.Batch(BACKEND), pytest.warns(UserWarning, match="mode="):
        assert isinstance(CLBCSEstimator().backend, AerSimulator)


def test_nested_options_part_checkpoints_only_once_set(tmp_path, samplers):
    estimator = CLBCSEstimator(BACKEND, {"checkpoint": tmp_path, "default_shots": 64, "seed": 1})
    counts = []
    for options in ({}, {"twirling": {}}, {"dynamical_decoupling": {"enable": True}}):
        twin = copy.deepcopy(estimator)
        twin.options.update(**options)
        twin.run(PUBS).result()
        counts.append(len(list(tmp_path.glob("run-*"))))
    assert counts == [1, 1, 2]
