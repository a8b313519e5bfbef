"""What would make the host wait for a GPU, counted while the torch steps run on the CPU."""

from collections import Counter

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from helpers import random_observable
from qiskit_clbcs import train
from qiskit_clbcs.training import _cpu_steps, _pool, _search
from qiskit_clbcs.training._monitor import Monitor
from qiskit_clbcs.training._steps import TorchSteps

# A number that the host reads, or a result whose shape depends on the data.
SYNCHRONISING = ("_local_scalar_dense", "nonzero", "unique", "isin", "masked_select", "bincount")
TRANSFERS = ("cpu", "to", "tolist", "numpy", "tensor", "as_tensor", "from_numpy")
STATED = {"synchronisations": 11, "transfers": 6}  # in docs/training.md


def waits_by_round(terms, monkeypatch):
    """With chunks and shards that are small, so that their number grows with the terms."""
    rounds, record = [Counter()], Monitor.record

    class Synchronisations(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            name = function.__name__
            is_masked = name.startswith("index") and isinstance(args[1], list | tuple)
            is_masked = is_masked and any(getattr(i, "dtype", None) == torch.bool for i in args[1])
            is_named = any(one in name for one in (*SYNCHRONISING, "repeat_interleave"))
            rounds[-1]["synchronisations"] += is_masked or is_named
            return function(*args, **kwargs or {})

    class Transfers(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            is_cast = isinstance(args[-1] if args else None, torch.dtype)
            rounds[-1]["transfers"] += function.__name__ in TRANSFERS and not is_cast
            return function(*args, **kwargs or {})

    with monkeypatch.context() as patch, Synchronisations(), Transfers():
        patch.setattr(Monitor, "record", lambda *all_: (record(*all_), rounds.append(Counter())))
        patch.setattr(_cpu_steps, "CpuSteps", lambda letters, _: TorchSteps(letters, 400_000))
        train(random_observable(9, terms), seed=0, tolerance=0.9)
    return rounds[1:-1]


@pytest.mark.slow
def test_a_round_waits_as_often_for_any_number_of_terms(monkeypatch):
    """Every round here samples its terms and removes bases, which is the most that one does."""
    monkeypatch.setattr(_search, "_MAX_TERMS_UNSAMPLED", 0)
    monkeypatch.setattr(_pool, "_MAX_DROPPED_FRACTION", -1)
    for terms in (60, 300, 1500):
        assert waits_by_round(terms, monkeypatch) == [STATED] * 3
