"""Two real processes, on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import random_observable
from qiskit_clbcs import CompositeScheme, train

SCRIPT = """
import os, sys
from helpers import random_observable
from qiskit_clbcs import train
from qiskit_clbcs.training._local_mesh import LocalMesh
from qiskit_clbcs.training._search import Search

folder, fault, rank = sys.argv[1], sys.argv[2], os.environ["RANK"]
observable = random_observable(7, 300, seed=int(rank) if fault == "different" else 0)
if fault == "dies" and rank == "1":
    Search.propose = lambda *_: os._exit(9)
train(observable, seed=int(rank), checkpoint=f"{folder}/checkpoint").save(f"{folder}/columns{rank}")
train(observable, "adam", seed=0, adam={"max_steps": 200}).save(f"{folder}/adam{rank}")
train(observable, "adam", 1, adam={"max_steps": 2}).save(f"{folder}/one sub-scheme{rank}")
train(observable[:1], seed=0).save(f"{folder}/one term{rank}")
train(observable, num_subschemes=4, seed=0).save(f"{folder}/squeezed{rank}")
LocalMesh.connect = lambda *_: None  # as between machines
train(observable, seed=0).save(f"{folder}/columns by gloo{rank}")
train(observable, "adam", seed=0, adam={"max_steps": 200}).save(f"{folder}/adam by gloo{rank}")
"""
OBSERVABLE = random_observable(7, 300)
LOOPBACK = {"PYTHONPATH": str(Path(__file__).parents[1]), "OMP_NUM_THREADS": "1"}
if sys.platform == "linux":
    LOOPBACK["GLOO_SOCKET_IFNAME"] = "lo"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def start_without_supervisor(folder, fault):
    """Unlike under torchrun, nothing ends the surviving rank but its own error."""
    shared = os.environ | LOOPBACK | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    ranks = [
        subprocess.Popen(
            [sys.executable, "-c", SCRIPT, folder, fault],
            env=shared | {"WORLD_SIZE": "2", "RANK": rank},
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in "01"
    ]
    try:
        return [rank.communicate(timeout=200)[1] for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()


def test_two_ranks_under_torchrun_agree_with_each_other_and_with_one(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += [
        "--master-addr=127.0.0.1",
        "--local-addr=127.0.0.1",
        f"--master-port={free_port()}",
    ]
    command = [*torchrun, tmp_path / "script.py", tmp_path, "none"]
    subprocess.run(command, env=os.environ | LOOPBACK, check=True, timeout=300)
    for method, settings in {"columns": {}, "adam": {"adam": {"max_steps": 200}}}.items():
        alone = train(OBSERVABLE, method, seed=0, **settings)
        for name in (method, f"{method} by gloo"):
            first, second = (CompositeScheme.load(tmp_path / f"{name}{rank}") for rank in "01")
            assert np.array_equal(first.weights, second.weights)
            assert np.array_equal(first.probabilities, second.probabilities)
            assert first.cost(OBSERVABLE) == pytest.approx(alone.cost(OBSERVABLE), rel=0.01)
    for name in ("one term", "one sub-scheme", "squeezed"):
        first, second = (CompositeScheme.load(tmp_path / f"{name}{rank}") for rank in "01")
        assert np.array_equal(first.probabilities, second.probabilities)


def test_a_dead_rank_ends_the_run_and_the_checkpoint_resumes(tmp_path):
    assert "lost contact with another rank" in start_without_supervisor(tmp_path, "dies")[0]
    early = CompositeScheme.load(tmp_path / "checkpoint")
    resumed = train(OBSERVABLE, checkpoint=tmp_path / "checkpoint")
    assert np.array_equal(resumed.history[: len(early.history)], early.history)
    assert resumed.cost(OBSERVABLE) < early.cost(OBSERVABLE)


def test_different_observables_are_refused(tmp_path):
    for error in start_without_supervisor(tmp_path, "different"):
        assert "different observables" in error
