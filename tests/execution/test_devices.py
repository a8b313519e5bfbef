"""IBM Runtime's own sampler, in local mode on its fake backends."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, IBMBackend, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke, FakeTorino
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits, validate_rzz_pubs
from stand_ins import Watched

from faults import Recording
from helpers import (
    assert_close,
    estimate,
    exact,
    ghz,
    plus,
    random_observable,
    random_state_circuit,
)
from qiskit_clbcs import CLBCSEstimator

BELL_SUM = SparsePauliOp(["XX", "YY", "ZZ", "ZI"], [1, -1, 2, 0.5])


def on_device(circuit, observable, backend):
    circuit = transpile(circuit, backend, seed_transpiler=0)
    return circuit, observable.apply_layout(circuit.layout)


def fractional():
    gates = ["rz", "sx", "x", "rx", "cz", "rzz"]
    return GenericBackendV2(5, gates, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], seed=0)


@pytest.mark.parametrize("make", [FakeSherbrooke, FakeTorino, fractional])
@pytest.mark.usefixtures("readout_noise_alone")
def test_every_circuit_fits_and_measures_only_what_it_must(make):
    backend = make()
    circuit, observable = on_device(ghz(3), SparsePauliOp(["IZZ", "IXI", "IYY"]), backend)
    sampler = Watched(backend)
    result = estimate(
        circuit,
        observable,
        sampler=sampler,
        default_shots=3072,
        reference=None,
        readout_mitigation=True,
    )
    assert_close(result, 1)
    assert result.data.stds < 0.08
    for pubs, _, _ in sampler.seen:
        validate_isa_circuits([pub.circuit for pub in pubs], backend.target)
        validate_rzz_pubs(pubs)
        for pub in pubs:
            measured = {
                pub.circuit.find_bit(one.qubits[0]).index
                for one in pub.circuit.get_instructions("measure")
            }
            assert measured == set(circuit.layout.final_index_layout()[:2])


@pytest.mark.slow
@pytest.mark.parametrize("mode", [lambda backend: backend, Batch, Session])
def test_modes_keep_the_users_options_and_count_real_shots(mode):
    backend = FakeManilaV2()
    options = {
        "twirling": {"enable_gates": True, "enable_measure": True},
        "dynamical_decoupling": {"enable": True, "sequence_type": "XpXm"},
        "simulator": {"seed_simulator": 4},
    }
    sampler = Watched(mode(backend), options)
    before = sampler.options.model_dump()
    result = estimate(*on_device(ghz(), BELL_SUM, backend), sampler=sampler, precision=0.06)
    assert 3 < result.data.evs < 4.1
    assert sampler.options.model_dump() == before
    arrays = [one.data.clbcs for _, _, job in sampler.seen for one in job.result()]
    assert result.metadata["shots"] == sum(array.num_shots * array.size for array in arrays)
    assert len({used.simulator.seed_simulator for _, used, _ in sampler.seen}) == len(sampler.seen)
    for _, used, _ in sampler.seen:
        assert used.twirling.enable_gates
        assert used.dynamical_decoupling.sequence_type == "XpXm"


def test_shots_rounded_up_by_twirling_are_counted_and_weighed():
    class Hiding(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            twirling = {"twirling": {"enable_measure": True}}
            return SamplerV2(AerSimulator(), twirling).run(pubs, shots=shots)

    with pytest.warns(RuntimeWarning, match="twirls, but its options do not say so"):
        result = estimate(ghz(), BELL_SUM, sampler=Hiding(), default_shots=50)
    assert result.metadata["shots"] > 50
    assert_close(result, 4)


@pytest.mark.slow
def test_a_fake_backend_works_as_a_backend_and_repeats():
    backend = FakeManilaV2()
    first, second = (
        estimate(*on_device(ghz(), BELL_SUM, backend), backend=backend, precision=0.05)
        for _ in range(2)
    )
    assert 3 < first.data.evs == second.data.evs < 4


def test_a_real_backend_goes_through_ibms_sampler():
    """The object is built from stored data, with no service behind it."""
    backend = IBMBackend(FakeManilaV2().configuration(), service=None, api_client=None)
    assert CLBCSEstimator(backend=backend)._host.sampler.backend() is backend


@pytest.mark.parametrize("gates", [["u", "cx"], ["rx", "ry", "cz"]])
def test_other_gate_sets(gates):
    backend = GenericBackendV2(2, gates, noise_info=False, seed=0)
    circuit = random_state_circuit(2)
    result = estimate(*on_device(circuit, BELL_SUM, backend), backend=backend, precision=0.05)
    assert_close(result, exact(circuit, BELL_SUM))


def test_circuits_that_do_not_fit_are_refused_by_run():
    uncoupled, nested, angled = QuantumCircuit(5), QuantumCircuit(5, 1), QuantumCircuit(5)
    uncoupled.cx(0, 4)
    with nested.if_test((0, 1)):
        nested.cx(0, 4)
    angled.rzz(2 * Parameter("t"), 0, 1)
    for backend, pub, message in [
        (FakeManilaV2(), (ghz(5), "ZIIII"), "no h on qubits.*apply_layout"),
        (FakeManilaV2(), (uncoupled, "ZIIII"), r"no cx on qubits \(0, 4\)"),
        (FakeManilaV2(), (nested, "ZIIII"), r"no cx on qubits \(0, 4\)"),
        (FakeManilaV2(), (QuantumCircuit(6), "ZIIIII"), "6 qubits and the backend 5"),
        (fractional(), (angled, "ZIIII", [[0.1], [1.0]]), "rzz only for angles"),
    ]:
        with pytest.raises(ValueError, match=message):
            CLBCSEstimator(sampler=SamplerV2(backend)).run([pub])


@pytest.mark.parametrize(("limit", "most_jobs"), [(10**7, 1), (10_000, 10)])
def test_pubs_share_the_jobs_of_a_round_all_submitted_before_any_is_awaited(limit, most_jobs):
    sampler = Recording()
    pubs = [
        (random_state_circuit(4, seed), random_observable(4, 30, seed), None, 0.05 * seed)
        for seed in (1, 2, 3)
    ]
    options = {"seed": 0, "max_shots_per_job": limit}
    results = CLBCSEstimator(sampler=sampler, options=options).run(pubs).result()
    bursts = "".join(sampler.events).replace("r", " ").split()
    assert len(bursts) == max(result.metadata["rounds"] for result in results)
    assert min(2, most_jobs) <= max(map(len, bursts)) <= most_jobs
    assert sum(result.metadata["shots"] for result in results) == sampler.shots
    for (circuit, observable, _, precision), result in zip(pubs, results, strict=True):
        assert_close(result, exact(circuit, observable))
        assert result.data.stds < 1.12 * precision


def test_jobs_are_split_at_the_services_limit():
    sampler = Recording()
    result = estimate(
        ghz(), BELL_SUM, sampler=sampler, default_shots=10_007, max_shots_per_job=1500
    )
    assert max(job.shots for job in sampler.jobs.values()) <= 1500
    assert sampler.shots == result.metadata["shots"] == 10_007
    assert_close(result, 4)


def test_tiers_cost_little_variance(lih, lih_state, lih_bits):
    costs = []
    for host in ({}, {"sampler": StatevectorSampler()}):
        estimator = CLBCSEstimator(options={"reference": lih_bits}, **host)
        (plan,) = estimator.preview([(QuantumCircuit(12), lih)], precision=1.6e-3).plans
        costs.append(plan.variance(lih_state) * plan.shots.sum())
    assert costs[1] < 1.05 * costs[0]


def test_preview_spends_nothing_and_foretells_a_fixed_run():
    backend = FakeManilaV2()
    sampler, pub = Watched(backend), on_device(ghz(), BELL_SUM, backend)
    estimator = CLBCSEstimator(sampler=sampler, options={"default_shots": 3000, "reference": None})
    preview = estimator.preview([pub])
    assert not sampler.seen
    metadata = estimator.run([pub]).result()[0].metadata
    assert preview.exact
    assert (preview.shots, preview.num_bases) == (metadata["shots"], metadata["num_bases"])
    assert (preview.jobs, preview.rounds) == (len(sampler.seen), 1)
    assert 3000 * 250e-6 < preview.device_seconds < 3000 * 270e-6
    assert "about" in repr(estimator.preview([pub], precision=0.01))


@pytest.mark.parametrize(
    "make",
    [
        lambda: StatevectorSampler(seed=1),
        lambda: SamplerV2(AerSimulator(), {"simulator": {"seed_simulator": 1}}),
    ],
)
def test_a_fixed_seed_does_not_repeat_samples(make):
    """False alarms: 1e-5."""
    estimator = CLBCSEstimator(sampler=make(), options={"default_shots": 400})
    values = [
        one.data.evs for _ in range(10) for one in estimator.run([(plus(), "Z")] * 5).result()
    ]
    assert 0.55 < np.std(values) * 20 < 1.5


def test_a_seed_that_cannot_be_reached_is_reported():
    class Wrapper(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return StatevectorSampler(seed=1).run(pubs, shots=shots)

    with pytest.warns(RuntimeWarning, match="Remove its fixed seed"):
        estimate(plus(), "Z", sampler=Wrapper())
