"""No paid shot of a run with extrapolation is lost, whichever job it stops at."""

import shutil

import numpy as np
import pytest

from faults import Recording
from gate_noise import OBSERVABLE, two_gates
from helpers import assert_close, estimate, exact
from qiskit_clbcs import ExecutionError

CIRCUIT = two_gates()
EXACT = exact(CIRCUIT, OBSERVABLE)
JOBS = 3  # Few shots keep the circuits few.


def run(sampler, factors=(1, 2.5), **options):
    options |= {"resilience_level": 2, "resilience": {"zne": {"noise_factors": factors}}}
    options = {"default_shots": 60, "max_shots_per_job": 24, "keep_outcomes": True} | options
    return estimate(CIRCUIT, OBSERVABLE, sampler=sampler, **options)


def good_shots(sampler):
    return sum(job.shots for job in sampler.jobs.values() if not job.fault)


@pytest.mark.parametrize("job", range(JOBS))
@pytest.mark.parametrize(
    ("fault", "factors"), [("fails", (1, 3)), ("drops", (1, 2.5)), ("refuses", (1, 2.5))]
)
def test_a_fault_at_any_job_costs_no_other_shot(fault, factors, job, tmp_path):
    sampler = Recording({job: fault})
    with pytest.raises(ExecutionError) as caught:
        run(sampler, factors, checkpoint=tmp_path)
    assert sum(one.shots for one in caught.value.outcomes) == good_shots(sampler)
    if fault != "fails":
        sampler.faults.clear()
    result = run(sampler, factors, checkpoint=tmp_path, job_loader=sampler.jobs.get)
    assert result.metadata["shots"] == good_shots(sampler) == 60
    assert len(sampler.jobs) == JOBS + (fault == "fails")
    assert_close(result, EXACT)


@pytest.mark.parametrize("job", range(JOBS))
def test_a_lost_job_alone_is_submitted_again(job, tmp_path):
    earlier, sampler = Recording({job: "drops"}), Recording(seed=10**12)
    with pytest.raises(ExecutionError):
        run(earlier, checkpoint=tmp_path)
    result = run(sampler, checkpoint=tmp_path, job_loader=lambda _: None)
    assert result.metadata["shots"] == good_shots(earlier) + sampler.shots == 60
    assert len(sampler.jobs) == 1
    assert_close(result, EXACT)


@pytest.mark.slow
def test_a_kill_while_any_job_is_awaited_resumes_to_the_same_values(tmp_path):
    """A kill leaves the folder as it is at that moment, so a copy stands for it."""
    copies = []

    class Copying(Recording):
        def run(self, pubs, *, shots=None):
            job = super().run(pubs, shots=shots)

            def result():
                copies.append(shutil.copytree(tmp_path / "run", tmp_path / job.name))
                return job.found

            job.result = result
            return job

    Copying.__name__ = Recording.__name__  # A checkpoint knows a sampler by this name.
    options = {"default_shots": None, "precision": 0.02, "max_shots_per_job": 5000}
    first = Copying()
    whole = run(first, checkpoint=tmp_path / "run", **options)
    assert len(copies) == len(first.jobs) > whole.metadata["rounds"] > 1
    for job in first.jobs.values():
        del job.result
    for copy in copies:
        sampler, sent = Recording(seed=10**12), len(list(copy.rglob("job-?.npz")))
        result = run(sampler, checkpoint=copy, job_loader=first.jobs.get, **options)
        paid = sum(job.shots for job in list(first.jobs.values())[:sent])
        assert result.metadata["shots"] == paid + sampler.shots
        assert_close(result, EXACT)
        if sent == len(first.jobs):
            assert not sampler.jobs
            np.testing.assert_equal(dict(result.data), dict(whole.data))


def test_other_noise_factors_are_another_run(tmp_path):
    run(Recording(), checkpoint=tmp_path)
    run(sampler := Recording(), (1, 3), checkpoint=tmp_path)
    assert sampler.shots == 60
