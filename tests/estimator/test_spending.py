"""Nothing is submitted against the user's will, and no shot that was sent is lost."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.providers import JobError
from qiskit.quantum_info import SparsePauliOp

from faults import Recording
from helpers import assert_close, exact, plus
from qiskit_clbcs import CLBCSEstimator, ExecutionError, baselines
from qiskit_clbcs.mitigation import Mitigation
from released_runs import OBSERVABLE, rotated

PUBS = [(rotated(), OBSERVABLE, None, 0.03)]
EXACT = exact(rotated(), OBSERVABLE)
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def estimator_on(sampler, **options):
    return CLBCSEstimator(sampler=sampler, options={"scheme": baselines.l1_sampling} | options)


@contextmanager
def ctrl_c_once(event):
    def press():
        event.wait()
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught, threading.Timer(0.05, press).start
    finally:
        signal.signal(signal.SIGINT, previous)


def error_of(job):
    with pytest.raises(ExecutionError) as caught:
        job.result()
    return caught.value


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_ctrl_c_stops_this_run_and_those_queued_and_keeps_the_shots(has_checkpoint, tmp_path):
    sampler = Recording({0: "queues"})
    estimator = estimator_on(sampler, checkpoint=tmp_path if has_checkpoint else None)
    first, second = estimator.run(PUBS), estimator.run(PUBS)
    with ctrl_c_once(sampler.waiting) as (_, start):
        start()
        first.result()
    sent = list(sampler.jobs)
    sampler.released.set()
    error = pickle.loads(pickle.dumps(error_of(first)))
    assert (error.job_ids, error.outcomes[0].shots) == (sent, sampler.shots)
    assert error_of(second).outcomes == []
    assert list(sampler.jobs) == sent
    assert not any(job.cancelled.is_set() for job in sampler.jobs.values())
    unused = 0 if has_checkpoint else sampler.shots
    result = estimator.run(PUBS).result()[0]
    assert_close(result, EXACT)
    assert result.metadata["shots"] == sampler.shots - unused


def test_cancel_keeps_the_shots_of_jobs_that_had_finished(tmp_path):
    sampler = Recording({0: "hangs"})
    job = estimator_on(sampler, checkpoint=tmp_path, max_shots_per_job=200).run(PUBS)
    sampler.waiting.wait()
    assert job.cancel()
    finished = list(sampler.jobs.values())[1:]
    assert error_of(job).outcomes[0].shots == sum(one.shots for one in finished) > 0
    assert len(list(tmp_path.rglob("*-bits.npz"))) == len(finished)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["raise RuntimeError", "sys.exit(3)"])
def test_a_dying_program_submits_nothing_more(ending, tmp_path):
    # The provider answers only after the main thread has ended.
    script = f"""
import pathlib, sys, threading
from faults import Recording
from qiskit_clbcs.mitigation import Mitigation
from released_runs import OBSERVABLE, rotated
from qiskit_clbcs import CLBCSEstimator, baselines
sampler = Recording({{0: "queues"}})
options = {{"checkpoint": sys.argv[1], "scheme": baselines.l1_sampling}}
estimator = CLBCSEstimator(sampler=sampler, options=options)
jobs = [estimator.run([(rotated(), OBSERVABLE)]) for _ in range(2)]
sampler.waiting.wait()
def answer():
    while not jobs[0].in_final_state():
        threading.Event().wait(0.01)
    sampler.released.set()
threading.Thread(target=answer, daemon=True).start()
print(*sampler.jobs)
{ending}
"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-c", script, tmp_path]
    ended = subprocess.run(
        command, env=environment, capture_output=True, text=True, check=False, timeout=300
    )
    sent = ended.stdout.split()
    assert ended.returncode in (1, 3)
    assert sent
    assert all(job_id in ended.stderr for job_id in sent)
    assert len(list(tmp_path.rglob("plan.npz"))) == 1
    assert len(list(tmp_path.rglob("*-bits.npz"))) == len(sent)


@pytest.mark.parametrize("kind", ["Batch", "Session"])
def test_run_inside_a_block_and_result_after_it(kind):
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    from qiskit_ibm_runtime.fake_provider import FakeArmonkV2

    class Strict(runtime.SamplerV2):
        def run(self, pubs, *, shots=None):
            if not self.mode._active:
                raise RuntimeError("The session is closed.")
            return super().run(pubs, shots=shots)

    with getattr(runtime, kind)(FakeArmonkV2()) as block:
        job = estimator_on(Strict(block)).run([(QuantumCircuit(1), "X")], precision=0.01)
    result = job.result()[0]
    assert result.metadata["rounds"] > 1
    assert abs(result.data.evs) < 0.3


def test_jobs_see_the_open_block_and_ctrl_c_in_run_stops_them():
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    from qiskit_ibm_runtime.fake_provider import FakeArmonkV2
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    blocks = []

    class Joining(Recording):
        def run(self, pubs, *, shots=None):
            blocks.append(get_cm_session())
            return super().run(pubs, shots=shots)

    sampler = Joining({0: "queues"})
    estimator = estimator_on(sampler)
    with ctrl_c_once(sampler.waiting) as (caught, start), runtime.Batch(FakeArmonkV2()) as batch:
        start()
        estimator.run(PUBS)
    sent = sampler.shots
    sampler.released.set()
    assert error_of(caught.value.job).outcomes[0].shots == sent == sampler.shots
    assert set(blocks) == {batch}


def test_a_plain_ibm_backend_joins_the_open_block(monkeypatch):
    """The backend is built from stored data, and its submissions are caught before any service."""
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    from qiskit_ibm_runtime.fake_provider import FakeArmonkV2

    fake, modes, local = FakeArmonkV2(), [], Recording()
    backend = runtime.IBMBackend(fake.configuration(), service=None, api_client=None)
    monkeypatch.setattr(runtime.IBMBackend, "target", fake.target)
    monkeypatch.setattr(runtime.IBMBackend, "properties", lambda *_, **__: fake.properties())

    def submit(sampler, pubs, *, shots):
        modes.append(sampler.mode)
        return local.run(pubs, shots=shots)

    monkeypatch.setattr(runtime.SamplerV2, "run", submit)
    estimator = CLBCSEstimator(backend=backend, options={"scheme": baselines.l1_sampling})
    with runtime.Batch(backend, create_new=False) as batch:
        job = estimator.run([(QuantumCircuit(1), "X")], precision=0.04)
    assert job.done()
    assert set(modes) == {batch}


class RuntimeJobNotFound(Exception):
    pass


@pytest.mark.parametrize("where", ["loader", "status", "result"])
@pytest.mark.parametrize(
    ("failure", "is_lost"),
    [
        (RuntimeJobNotFound, True),
        (KeyError, True),
        (lambda job_id: JobError(f"Job {job_id} does not exist"), True),
        (lambda _: ConnectionError("job not found: host unreachable"), False),
        (lambda _: RuntimeError("token expired"), False),
    ],
)
def test_only_a_job_that_is_lost_is_submitted_again(failure, is_lost, where, tmp_path):
    earlier, sampler = Recording({0: "drops"}), Recording()
    options = {"checkpoint": tmp_path, "default_shots": 100, "reference": None}
    pubs = [(plus(), "Z")]
    error_of(estimator_on(earlier, **options).run(pubs))

    def load(job_id):
        def fail():
            raise failure(job_id)

        setattr(earlier.jobs[job_id], where, fail)
        return fail() if where == "loader" else earlier.jobs[job_id]

    estimator = estimator_on(sampler, job_loader=load, **options)
    if not is_lost:
        (path,) = tmp_path.rglob("job-0.npz")
        assert f"delete {path}" in str(error_of(estimator.run(pubs)))
        assert not sampler.jobs
        path.unlink()
    assert estimator.run(pubs).result()[0].metadata["shots"] == sampler.shots == 100


def in_child(function):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(False)
    child = context.Process(target=lambda: sender.send(function()))
    child.start()
    sender.close()
    try:
        assert receiver.poll(120)
        return receiver.recv()
    finally:
        child.kill()
        child.join()


@needs_fork
@pytest.mark.parametrize("seed", [None, 5])
def test_forked_children_work_and_have_shots_of_their_own(seed):
    circuit = QuantumCircuit(15)  # Wide enough for Aer to use OpenMP.
    circuit.ry(0.7, range(15))
    observable = SparsePauliOp(["Z" * 15, "I" * 14 + "X", "X" + "I" * 14], [1, 2**0.5, 3**0.5])

    def family():
        estimator = estimator_on(None, seed=seed, default_shots=4000)

        def value():
            data = estimator.run([(circuit, observable)]).result()[0].data
            assert abs(data.evs - exact(circuit, observable)) < 5 * data.stds
            return float(data.evs), float(data.stds)

        return [value(), in_child(value), in_child(value), value()]

    values = family()
    assert len(set(values)) == 4
    assert (family() == values) == (seed is not None)


@needs_fork
def test_a_fork_during_a_run_leaves_that_run_to_the_parent():
    sampler = Recording({0: "queues"})
    estimator = estimator_on(sampler)
    job = estimator.run(PUBS)
    sampler.waiting.wait()

    def child():
        with pytest.raises(JobError, match="belongs to the parent"):
            job.result()
        return float(estimator.run([(plus(), "X")]).result()[0].data.evs)

    assert in_child(child) == pytest.approx(1)
    sampler.released.set()
    assert_close(job.result()[0], EXACT)


def test_a_technique_cannot_add_shots_that_the_plan_lacks(monkeypatch):
    once, sampler = Mitigation.experiments_for, Recording()
    monkeypatch.setattr(Mitigation, "experiments_for", lambda *inputs: 2 * once(*inputs))
    estimator = CLBCSEstimator(sampler=sampler, options={"default_shots": 200})
    with pytest.raises(ExecutionError, match="asks for 400 shots") as caught:
        estimator.run([(plus(), "Z")]).result()
    assert not caught.value.job_ids
