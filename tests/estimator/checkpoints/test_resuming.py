"""No paid shot is lost, whatever goes wrong."""

import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from faults import Recording
from helpers import assert_close, exact, ghz, random_observable, random_state_circuit
from qiskit_clbcs import CLBCSEstimator, ExecutionError
from qiskit_clbcs.estimator.checkpoints._fingerprint import fingerprint

PUB = (random_state_circuit(4), random_observable(4, 30), None, 0.05)
EXACT = exact(*PUB[:2])
SMALL_JOBS = {"max_shots_per_job": 2000}  # Puts job 4 amid the jobs of a later round.


def run(sampler=None, pub=PUB, **options):
    return CLBCSEstimator(sampler=sampler, options=options).run([pub]).result()[0]


@pytest.mark.parametrize("fault", ["fails", "drops", "refuses"])
def test_without_a_checkpoint_the_error_carries_ids_and_outcomes(fault):
    sampler = Recording({4: fault})
    with pytest.raises(ExecutionError, match="checkpoint") as caught:
        run(sampler, seed=0, **SMALL_JOBS)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.job_ids == list(sampler.jobs)
    (outcomes,) = error.outcomes
    assert outcomes.shots == sum(job.shots for job in sampler.jobs.values() if not job.fault)
    value, std = outcomes.estimate(largest := PUB[1][[abs(PUB[1].coeffs).argmax()]])
    assert abs(value - exact(PUB[0], largest)) < 5 * std + 1e-9


@pytest.mark.parametrize("mitigated", [False, True])
@pytest.mark.parametrize("fault", ["fails", "drops", "refuses"])
@pytest.mark.parametrize("new_estimator", [False, True])
def test_the_same_run_resumes_and_submits_only_what_is_missing(
    fault, new_estimator, mitigated, tmp_path
):
    sampler = Recording({4: fault})
    options = {"checkpoint": tmp_path / "é b", "readout_mitigation": mitigated} | SMALL_JOBS
    estimator = CLBCSEstimator(sampler=sampler, options=options)
    with pytest.raises(ExecutionError, match="same run again"):
        estimator.run([PUB]).result()
    if fault != "fails":
        sampler.faults.clear()
    if new_estimator:
        estimator = CLBCSEstimator(
            sampler=sampler, options=options | {"job_loader": sampler.jobs.get}
        )
    result = estimator.run([PUB]).result()[0]
    assert_close(result, EXACT)
    assert result.metadata["shots"] == sum(
        job.shots for job in sampler.jobs.values() if not job.fault
    )


def test_a_job_that_cannot_be_fetched_is_not_paid_for_twice(tmp_path):
    sampler = Recording({0: "drops"})
    with pytest.raises(ExecutionError):
        run(sampler, checkpoint=tmp_path)
    submitted = len(sampler.jobs)

    def offline(job_id):
        raise ConnectionError(job_id)

    with pytest.raises(ExecutionError):
        run(sampler, checkpoint=tmp_path, job_loader=offline)
    assert len(sampler.jobs) == submitted


@pytest.mark.slow
def test_a_killed_process_resumes(tmp_path):
    store = tmp_path / "service"
    store.mkdir()
    script = (
        "import sys, pathlib; from test_resuming import *;"
        "run(Recording({4: 'kills'}, pathlib.Path(sys.argv[1])), checkpoint=sys.argv[2],"
        "**SMALL_JOBS)"
    )
    folders = (Path(__file__).parent, Path(__file__).parents[2])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "-c", script, store, tmp_path / "checkpoint"]
    assert subprocess.run(command, env=environment, check=False).returncode == -signal.SIGKILL
    paid = {path.name: pickle.loads(path.read_bytes()) for path in store.iterdir()}
    fetched = []

    def load(job_id):
        fetched.append(job_id)
        found = [SimpleNamespace(data=arrays) for arrays in paid[job_id][1]]
        return SimpleNamespace(job_id=lambda: job_id, status=lambda: "DONE", result=lambda: found)

    sampler = Recording(seed=10**12)
    result = run(sampler, checkpoint=tmp_path / "checkpoint", job_loader=load, **SMALL_JOBS)
    assert_close(result, EXACT)
    assert 0 < len(fetched) < len(paid)
    assert result.metadata["shots"] == sampler.shots + sum(shots for shots, _ in paid.values())


def test_a_finished_sequence_replays_and_other_runs_do_not_match_it(tmp_path):
    def sequence(sampler, observable):
        estimator = CLBCSEstimator(sampler=sampler, options={"checkpoint": tmp_path})
        jobs = [estimator.run([(PUB[0], observable)], precision=0.1) for _ in range(2)]
        return [float(job.result()[0].data.evs) for job in jobs]

    first, sampler = sequence(Recording(), PUB[1]), Recording()
    assert first[0] != first[1]
    assert sequence(sampler, PUB[1] * (1 + 1e-14)) == pytest.approx(first)
    assert not sampler.jobs
    sequence(sampler, PUB[1] * (1 + 1e-7))
    assert sampler.jobs


def test_a_refused_run_goes_on_once_the_limit_is_raised(tmp_path):
    sampler = Recording()
    with pytest.raises(ValueError, match="max_shots"):
        run(sampler, checkpoint=tmp_path, max_shots=1000)
    assert run(sampler, checkpoint=tmp_path).metadata["shots"] == sampler.shots


def test_cancelling_cancels_the_remote_jobs():
    sampler = Recording({0: "hangs"})
    job = CLBCSEstimator(sampler=sampler).run([PUB])
    assert sampler.waiting.wait(120)
    assert job.cancel()
    assert all(one.cancelled.is_set() for one in sampler.jobs.values())


def test_no_credential_is_stored(tmp_path):
    sampler, circuit = Recording(), ghz()
    sampler.token = circuit.metadata["token"] = "a-secret-token"
    run(sampler, (circuit, "ZZ"), checkpoint=tmp_path)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".npz"}
    for encoding in ("utf-8", "utf-32-le"):
        assert not any("secret".encode(encoding) in path.read_bytes() for path in files)


def test_an_unwritable_checkpoint_is_refused_before_any_shot(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot be written"):
        CLBCSEstimator(options={"checkpoint": tmp_path / "file"}).run([PUB])


def test_fingerprints_tell_circuits_apart_but_not_their_names():
    def build(label="XY", angle=0.1, bit=0, value=1):
        circuit = QuantumCircuit(2, 2)
        circuit.append(PauliEvolutionGate(SparsePauliOp(label), Parameter("t")), [0, 1])
        circuit.append(random_state_circuit(2, scale=angle).to_gate(), [0, 1])
        with circuit.if_test((bit, value)):
            circuit.x(0)
        return fingerprint(circuit)

    assert build() == build()
    assert len({build(), build(label="YX"), build(angle=0.2), build(bit=1), build(value=0)}) == 5
