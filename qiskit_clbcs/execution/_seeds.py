"""A sampler with a fixed seed repeats its samples. This reseeds it, or else notices."""

from __future__ import annotations

import copy
import hashlib
import warnings
from collections import OrderedDict
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..paulis import Words
from ._probing import backend_of, is_from_ibm, is_simulator, with_own_options

_COMPARED_SHOTS = 128
_LEAST_BITS_OF_SURPRISE = 60
_MOST_REMEMBERED_ROWS = 20_000


class RepeatDetector:
    """Notices a fixed seed that we cannot reach, by shots that repeat beyond all chance."""

    def __init__(self) -> None:
        self._seen: OrderedDict[bytes, None] = OrderedDict()

    def watch(self, rows: Words) -> None:
        """`rows` is (rows, shots, words), in the order that the sampler gave."""
        repeated = False
        for row in rows[:, :_COMPARED_SHOTS] if rows.shape[1] >= _COMPARED_SHOTS else ():
            # Sorted shots repeat by chance, and so do those of a state that hardly varies.
            changes = np.count_nonzero((row[1:] != row[:-1]).any(axis=1))
            if changes * 2.5 >= _LEAST_BITS_OF_SURPRISE:
                key = hashlib.blake2b(row.tobytes(), digest_size=16).digest()
                repeated |= key in self._seen
                self._seen[key] = None
        while len(self._seen) > _MOST_REMEMBERED_ROWS:
            self._seen.popitem(last=False)
        if repeated:
            warnings.warn(
                "The sampler returned the same samples twice, so the error bars are too small. "
                "Remove its fixed seed, or give it a numpy.random.Generator.",
                RuntimeWarning,
                stacklevel=1,
            )


def reseeded(sampler: Any, seed: int, pubs: int) -> Any:
    """A sampler with a fixed seed repeats itself, so each job gets a copy with its own.

    Qiskit's and Aer's samplers have no setter for the seed, hence the private names.
    """
    options = getattr(sampler, "options", None)
    twin = copy.copy(sampler)
    if isinstance(sampler, StatevectorSampler) and isinstance(sampler.seed, int | np.integer):
        twin._seed = np.random.default_rng([int(sampler.seed), seed])
    elif isinstance(sampler, AerSampler) and (own := _aer_seed(sampler)) is not None:
        twin._seed = _mixed(own, seed)
    elif isinstance(sampler, BackendSamplerV2) and (own := _backend_seed(sampler)) is not None:
        twin._options = replace(sampler.options, seed_simulator=_mixed(own, seed))
    elif isinstance(
        own := getattr(getattr(options, "simulator", None), "seed_simulator", None), int
    ):
        twin = with_own_options(sampler)
        twin.options.simulator.seed_simulator = _mixed(own, seed)
        if pubs > 1 and is_from_ibm(twin) and is_simulator(backend_of(twin)):
            _give_each_pub_a_seed(twin)
    else:
        return sampler
    return twin


def _give_each_pub_a_seed(twin: Any) -> None:
    """IBM's local mode runs each pub of a job with one seed, so its simulator has to vary it."""
    backend = backend_of(twin)
    source = backend if isinstance(backend, AerSimulator) else AerSimulator.from_backend(backend)
    simulator = copy.copy(source)
    simulator.__class__ = type(type(source).__name__, (_SeedPerRun, type(source)), {})
    twin._backend = simulator
    for name in ("_mode", "_session"):
        if (block := getattr(twin, name, None)) is not None and hasattr(block, "_backend"):
            setattr(twin, name, copy.copy(block))
            getattr(twin, name)._backend = simulator


class _SeedPerRun:
    """Mixed into an Aer simulator: the same seed gives each call of `run` a stream of its own."""

    _runs = 0

    def run(self, *circuits: Any, seed_simulator: int = 0, **options: Any) -> Any:
        self._runs += 1
        seed = _mixed(seed_simulator, self._runs)
        return super().run(*circuits, seed_simulator=seed, **options)  # type: ignore[misc]


def _aer_seed(sampler: AerSampler) -> int | None:
    seeds = (sampler.seed, sampler.options.run_options.get("seed_simulator"), _own_seed(sampler))
    return next((seed for seed in seeds if seed is not None), None)


def _backend_seed(sampler: BackendSamplerV2) -> int | None:
    seed: int | None = sampler.options.seed_simulator
    return _own_seed(sampler) if seed is None else seed


def _own_seed(sampler: Any) -> int | None:
    return getattr(getattr(backend_of(sampler), "options", None), "seed_simulator", None)


def _mixed(own: int, seed: int) -> int:
    return int(np.random.default_rng([abs(own), seed]).integers(2**53))
