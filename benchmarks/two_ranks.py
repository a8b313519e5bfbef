"""What each of two processes does under torchrun, for the part "ranks" of scale.py."""

import json
import sys

import numpy as np
import torch.distributed as dist

from chains import chain
from harness import timed
from qiskit_clbcs import train

REPEATS = 5

if __name__ == "__main__":
    method, observable = sys.argv[1], chain(int(sys.argv[2]))
    settings = {"adam": {"max_steps": 700}} if method == "adam" else {"tolerance": 0.05}
    train(chain(4), method, **settings)  # This also starts the process group.

    def until_both_are_done(way: str) -> tuple[float, float]:
        dist.barrier()
        seconds, scheme = timed(work, way)
        return seconds, 0 if scheme is None else scheme.history[-1, 1]

    def work(way: str) -> object:
        is_idle, together = way == "alone" and dist.get_rank() > 0, way == "together"
        scheme = (
            None if is_idle else train(observable, method, seed=0, distributed=together, **settings)
        )
        dist.barrier()
        return scheme

    ways = ("alone", "together", "apart")
    runs = np.array([[until_both_are_done(way) for way in ways] for _ in range(REPEATS)])
    if dist.get_rank() == 0:
        seconds = dict(zip(ways, runs[:, :, 0].T.tolist(), strict=True))
        print(json.dumps(seconds | {"costs": runs[0, :2, 1].tolist()}))
