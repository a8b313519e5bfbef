"""What each process does under torchrun, for the part "ranks" of scale.py."""

import json
import os
import sys

from chains import chain
from harness import timed
from qiskit_clbcs import train

if __name__ == "__main__":
    method, observable = sys.argv[1], chain(14)
    settings = {"adam": {"max_steps": 300}} if method == "adam" else {}
    train(chain(4), method, **settings)
    seconds, scheme = timed(train, observable, method, seed=0, **settings)
    if os.environ["RANK"] == "0":
        print(json.dumps({"seconds": seconds, "cost": scheme.cost(observable)}))
