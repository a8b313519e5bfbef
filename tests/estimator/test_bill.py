"""Jobs and billed seconds, against what a sampler was really given."""

import contextlib
from unittest import mock

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeArmonkV2

from execution.stand_ins import Provider
from faults import Recording
from helpers import (
    assert_close,
    chain,
    estimate,
    exact,
    molecule,
    plus,
    random_observable,
    random_state_circuit,
)
from qiskit_clbcs import CLBCSEstimator
from qiskit_clbcs.estimator import _run
from qiskit_clbcs.planning import _entangled_pools, _planner

PUB = (random_state_circuit(3), random_observable(3, 12))


def bill(jobs, shots):
    return 2.0 * jobs + 0.00035 * shots


@pytest.fixture
def submitted(monkeypatch):
    """The shots of each job that IBM's sampler is given."""
    seen, run = [], runtime.SamplerV2.run

    def submit(sampler, pubs, *, shots):
        seen.append(shots * sum(len(rows) for _, rows in pubs))
        return run(sampler, pubs, shots=shots)

    monkeypatch.setattr(runtime.SamplerV2, "run", submit)
    return seen


def on_ibms_sampler(**options):
    return CLBCSEstimator(sampler=runtime.SamplerV2(AerSimulator()), options=options)


@pytest.mark.parametrize("options", [{}, {"resilience_level": 1}, {"max_shots_per_job": 4000}])
def test_the_metadata_bills_the_jobs_and_shots_that_were_sent(options, submitted):
    result = on_ibms_sampler(seed=1, **options).run([PUB], precision=0.04).result()[0]
    metadata = result.metadata
    assert_close(result, exact(*PUB))
    assert (metadata["jobs"], metadata["shots"]) == (len(submitted), sum(submitted))
    assert metadata["billed_seconds"] == pytest.approx(bill(len(submitted), sum(submitted)))
    assert (metadata["jobs"] > metadata["rounds"]) == ("max_shots_per_job" in options)


def test_pubs_share_the_charge_for_their_jobs():
    sampler = Recording()
    estimator = CLBCSEstimator(sampler=sampler, options={"seed": 1})
    results = estimator.run([(*PUB, None, 0.03), (plus(), "Z", None, 0.1)]).result()
    large, small = (one.metadata for one in results)
    total = bill(len(sampler.jobs), sampler.shots)
    assert large["billed_seconds"] + small["billed_seconds"] == pytest.approx(total)
    assert small["jobs"] == small["rounds"] <= large["jobs"] == len(sampler.jobs)
    assert bill(0, small["shots"]) < small["billed_seconds"] < bill(small["jobs"], small["shots"])


def test_a_long_circuit_is_billed_its_own_time():
    backend, circuit = FakeArmonkV2(), QuantumCircuit(1)
    circuit.delay(4_505_600, 0)
    pause, waiting = 250e-6, 4_505_600 * backend.dt
    estimator = CLBCSEstimator(backend=backend, options={"default_shots": 1000})
    seconds = estimator.run([(circuit, "Z")]).result()[0].metadata["billed_seconds"]
    assert seconds - 2 == pytest.approx(1000 * (waiting + pause), rel=0.02)


def test_a_simulation_is_free_and_another_providers_rates_are_unknown():
    for backend, seconds in ((AerSimulator(), 0), (Provider(), None)):
        estimator = CLBCSEstimator(backend=backend, options={"default_shots": 200})
        pubs = [(QuantumCircuit(1), {"X": 1, "Z": 1})]
        preview, metadata = estimator.preview(pubs), estimator.run(pubs).result()[0].metadata
        assert preview.billed_seconds == metadata["billed_seconds"] == seconds
        assert metadata["jobs"] == len(getattr(backend, "jobs", ()))
        assert not preview.estimates


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"seed": 1, "resilience_level": 1}])
def test_a_molecule_takes_three_jobs_cold_and_one_warm(options, submitted):
    """Unseeded, the bounds on the values fail by chance once in a million."""
    hamiltonian = molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3").hamiltonian
    assert (hamiltonian.num_qubits, len(hamiltonian)) == (8, 185)
    circuit = QuantumCircuit(8)
    circuit.x(range(4))
    circuit.ry(0.2, range(8))
    circuit.cx(range(4), range(4, 8))
    estimator = on_ibms_sampler(**options)
    for most_jobs in (3, 1):
        submitted.clear()
        result = estimator.run([(circuit, hamiltonian)], precision=0.01).result()[0]
        assert result.metadata["jobs"] == len(submitted) <= most_jobs
        assert result.data.stds < 0.0112
        assert_close(result, exact(circuit, hamiltonian))


def test_a_loop_takes_one_job_an_energy(submitted):
    circuit, observable = real_amplitudes(3, reps=1), chain(3, ZZ=1.0, X=0.7)
    estimator, jobs = on_ibms_sampler(seed=1), []
    for values in np.linspace(0.4, 0.6, 6)[:, None] * np.ones(circuit.num_parameters):
        submitted.clear()
        result = estimator.run([(circuit, observable, values)], precision=0.02).result()[0]
        assert_close(result, exact(circuit.assign_parameters(values), observable))
        assert result.data.stds < 0.0224
        jobs.append(len(submitted))
    assert jobs[1:] == [1] * 5


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("shots", [101, 1001, 10_007])
def test_an_odd_budget_is_spent_in_one_job_a_round(shots, level):
    sampler = Recording()
    result = estimate(*PUB, sampler=sampler, default_shots=shots, resilience_level=level)
    # A readout twirl takes shots in pairs.
    assert result.metadata["shots"] == sampler.shots == shots - level
    assert len(sampler.jobs) == result.metadata["jobs"] == result.metadata["rounds"]
    assert_close(result, exact(*PUB))


def test_the_margin_that_saves_a_job_does_not_trip_max_shots():
    """Z in |+> has variance 1, so it needs 2,500 shots."""
    sampler = Recording()
    estimator = CLBCSEstimator(sampler=sampler, options={"seed": 1, "max_shots": 2900})
    for _ in range(2):
        before = sampler.shots
        result = estimator.run([(plus(), "Z")], precision=0.02).result()[0]
        assert sampler.shots - before <= 2900
        assert result.data.stds < 0.0224


def test_a_session_trains_before_its_first_job(monkeypatch):
    events, train = [], _planner.train_terms

    class InOrder(runtime.SamplerV2):
        def run(self, pubs, *, shots=None):
            events.append("job")
            return super().run(pubs, shots=shots)

    def noting(*inputs, **named):
        events.append("training")
        return train(*inputs, **named)

    monkeypatch.setattr(_planner, "train_terms", noting)
    monkeypatch.setattr(_run, "_MOST_SETS_PER_BATCH", 1)
    pubs = [(random_state_circuit(4), random_observable(4, 40, seed)) for seed in (1, 2)]
    with runtime.Session(AerSimulator()) as session:
        job = CLBCSEstimator(sampler=InOrder(session), options={"seed": 1}).run(pubs, precision=0.3)
    job.result()
    assert events[:2] == ["training"] * 2
    assert set(events[2:]) == {"job"}


@pytest.mark.parametrize(("block", "searches"), [(runtime.Batch, 1), (contextlib.nullcontext, 2)])
def test_a_wrong_reference_starts_no_search_between_the_jobs_of_a_batch(
    block, searches, monkeypatch
):
    search = mock.Mock(wraps=_entangled_pools.search_entangled_bases)
    monkeypatch.setattr(_entangled_pools, "search_entangled_bases", search)
    options = {"seed": 1, "entangling_depth": 1, "reference": QuantumCircuit(3)}
    with block(AerSimulator()) as mode:
        job = CLBCSEstimator(sampler=runtime.SamplerV2(mode), options=options).run(
            [PUB], precision=0.02
        )
    assert job.result()[0].metadata["rounds"] > 1
    assert min(search.call_count, 2) == searches


def test_a_preview_of_fixed_shots_gives_the_bill():
    sampler = Recording()
    estimator = CLBCSEstimator(sampler=sampler, options={"default_shots": 3000, "reference": None})
    preview = estimator.preview([PUB])
    assert not sampler.jobs
    estimator.run([PUB]).result()
    assert preview.billed_seconds == pytest.approx(bill(len(sampler.jobs), sampler.shots))
    assert set(preview.estimates) == {"billed_seconds"}
    assert "s billed" in repr(preview)


def test_a_preview_for_a_precision_counts_the_jobs_and_names_its_estimates():
    sampler = Recording()
    estimator = CLBCSEstimator(sampler=sampler, options={"seed": 1})
    for least_jobs, most_jobs in ((2, 3), (1, 1)):
        preview = estimator.preview([PUB], precision=0.015)
        jobs = (preview.billed_seconds - bill(0, preview.shots)) / 2
        assert least_jobs <= round(jobs, 6) <= most_jobs
        assert set(preview.estimates) == {"shots", "billed_seconds"}
        assert all(low <= high for low, high in preview.estimates.values())
        result = estimator.run([PUB], precision=0.015).result()[0]
    assert result.metadata["billed_seconds"] == pytest.approx(preview.billed_seconds, rel=0.2)
