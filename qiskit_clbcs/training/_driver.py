"""Sets one training up on its device, starts the chosen trainer, and survives Ctrl-C."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from .._progress_bar import progress_bar
from ..paulis import Terms
from ..schemes import CompositeScheme, overlapping_groups
from . import _adam
from ._columns import run_columns, start_from
from ._device import run_on
from ._monitor import Monitor
from ._problem import Problem
from ._ranks import Ranks
from ._settings import AdamOptions, Settings
from ._squeeze import affordable_starts, squeeze

# For squeezing a finished scheme that is too large for many starts.
_SQUEEZE = AdamOptions(
    learning_rate=0.1,
    weight_learning_rate=0.03,
    parametrization="softmax",
    batch_size=2000,
    patience=60,
    tolerance=2e-3,
)
_ONE_STEP = replace(_SQUEEZE, max_steps=1)
# The least probability of a letter when Adam starts from a scheme. A user's start should stay as
# good as it is; a squeezed one has to reach the terms of the sub-schemes that were cut.
_WARM_START_FLOOR = 1e-5
_SQUEEZE_FLOOR = 0.05


def run_training(terms: Terms, settings: Settings) -> CompositeScheme:
    """Train on the device that the settings name, or on the CPU if an automatic GPU fails."""
    work = partial(_train_on, terms, settings, time.perf_counter())
    return run_on(settings.device, work, alone=not (settings.distributed and Ranks.are_several()))


def _train_on(
    terms: Terms, settings: Settings, started: float, device: torch.device
) -> CompositeScheme:
    """One whole training. `started` is on the clock of `time.perf_counter`."""
    ranks = Ranks.join(device) if settings.distributed else Ranks(device)
    seed = ranks.exchange(settings.seed)[0]
    problem = Problem.of(terms, ranks, settings.memory_budget)
    with progress_bar(
        settings.progress if ranks.rank == 0 else False, "Training", "records"
    ) as bar:
        monitor = Monitor(
            terms,
            problem,
            started=started,
            time_limit=settings.time_limit,
            checkpoint=settings.checkpoint,
            bar=bar,
        )
        settings = replace(settings, start=monitor.resume() or settings.start, seed=seed)
        trainer = _with_adam if settings.method == "adam" else _with_columns
        try:
            trainer(terms, problem, monitor, settings)
            _obey_cap(terms, problem, monitor, settings, _SQUEEZE)
        except KeyboardInterrupt:
            if not monitor.has_scheme:
                raise
            warnings.warn("Training was interrupted; this is the best scheme so far.", stacklevel=6)
            alone = replace(problem, ranks=Ranks(ranks.device))
            _obey_cap(terms, alone, monitor, settings, _ONE_STEP)
        finally:
            if monitor.has_scheme:
                monitor.save()
    return monitor.best()


def _with_columns(terms: Terms, problem: Problem, monitor: Monitor, settings: Settings) -> None:
    start = None if settings.start is None else start_from(settings.start, terms, problem)
    run_columns(problem, monitor, start, settings.tolerance, settings.seed)


def _with_adam(terms: Terms, problem: Problem, monitor: Monitor, settings: Settings) -> None:
    if settings.start is not None:
        start = _softened(
            terms, problem, settings.start, settings.num_subschemes, _WARM_START_FLOOR
        )
    else:
        count = settings.num_subschemes or len(overlapping_groups(terms.paulis, terms.sizes()))
        if settings.adam.initial == "l1":
            start = _adam.l1_start(problem, count)
        else:
            start = _adam.random_start(problem, count, settings.seed)
    _adam.run_adam(problem, monitor, start, settings.adam, settings.seed)


def _obey_cap(
    terms: Terms, problem: Problem, monitor: Monitor, settings: Settings, options: AdamOptions
) -> None:
    """If the best scheme has too many sub-schemes, make as many soft ones of them as allowed."""
    cap, seed = settings.num_subschemes, settings.seed
    if cap is None or len((scheme := monitor.best()).weights) <= cap:
        return
    monitor.forget()
    if settings.start is not None and len(settings.start.weights) <= cap:  # the one to beat
        _adam.record(problem, monitor, _softened(terms, problem, settings.start, None, 0))
    if options.max_steps is None and affordable_starts(problem, cap):
        squeeze(problem, monitor, *_softened(terms, problem, scheme, None, 0), cap, seed)
    else:
        start = _softened(terms, problem, scheme, cap, _SQUEEZE_FLOOR)
        _adam.run_adam(problem, monitor, start, options, seed=0)


def _softened(
    terms: Terms, problem: Problem, scheme: CompositeScheme, count: int | None, floor: float
) -> _adam.Start:
    """The heaviest sub-schemes, with every probability raised to `floor` so that it can grow."""
    heaviest = np.argsort(-scheme.weights, kind="stable")[:count]
    probabilities = np.maximum(scheme.probabilities[heaviest][:, terms.qubits], floor)
    return (
        problem.tensor(scheme.weights[heaviest], torch.float32),
        problem.tensor(probabilities, torch.float32),
    )
