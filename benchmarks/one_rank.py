"""What each process does under torchrun, for the part "ranks" of scale.py."""

import json
import os
import sys

from chains import chain
from harness import timed
from qiskit_clbcs import train

if __name__ == "__main__":
    method, observable = sys.argv[1], chain(int(sys.argv[2]))
    settings = {"adam": {"max_steps": 700}} if method == "adam" else {"tolerance": 0.05}
    settings["distributed"] = sys.argv[3] == "together"
    train(chain(4), method, **settings)
    seconds, scheme = timed(train, observable, method, seed=0, **settings)
    if os.environ["RANK"] == "0":
        print(json.dumps({"seconds": seconds, "cost": scheme.history[-1, 1]}))
