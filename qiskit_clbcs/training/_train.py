"""The way in to training: checks the arguments, and only then imports torch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .._checks import Seed, generator, one_of, positive_number, whole_number
from .._storage import PathLike
from ..paulis import Terms
from ..schemes import CompositeScheme, check_width, on_all_qubits
from ._settings import MEMORY_BUDGET, TOLERANCE, AdamOptions, Settings


def train(
    observable: SparsePauliOp,
    method: str = "columns",
    num_subschemes: int | None = None,
    device: Any = "auto",
    seed: Seed = None,
    *,
    start: CompositeScheme | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    adam: AdamOptions | Mapping[str, Any] | None = None,
    checkpoint: PathLike | None = None,
    memory_budget: int = MEMORY_BUDGET,
    distributed: bool = True,
    progress: bool | str = "auto",
) -> CompositeScheme:
    """Learn the mixture of bases that measures an observable with the least average variance.

    For an observable ``sum_j a_j P_j`` on ``n`` qubits, it minimises the variance of one shot,
    averaged over all states::

        V = 2**n / (2**n + 1) * sum_j a_j**2 / h_j

    Here ``h_j`` is the probability that a shot covers term ``j``. The cost is that of Zhang,
    Nakaji, Choi and Aspuru-Guzik, "Machine learning of measurement schemes for efficient quantum
    observable estimation". Ctrl-C ends the training and returns the best scheme so far.

    Args:
        observable: A Hermitian sum of Pauli terms.
        method: ``"columns"`` for column generation, or ``"adam"`` for the paper's trainer.
        num_subschemes: The most sub-schemes. Without it, column generation keeps all that help,
            and Adam takes as many as overlapped grouping has groups.
        device: A torch device, or ``"auto"`` for a CUDA GPU where one can run.
        seed: Makes the result repeat on one machine's CPU; on a GPU it may not.
        start: An earlier scheme of the same width, such as that of a nearby geometry.
        time_limit: Seconds. A first scheme that covers every term is finished in any case.
        tolerance: Column generation stops when three rounds lower the cost by less than this
            fraction, 0.0025 unless given.
        adam: The settings of ``method="adam"``.
        checkpoint: A file that gets the best scheme about every 30 seconds. If it exists,
            training resumes from it.
        memory_budget: Bytes for each chunk of work.
        distributed: Share the work among the ranks of ``torch.distributed``, if there are any.
            Every rank must then make the same call.
        progress: ``"auto"`` shows a bar on long work, in a terminal or a notebook only.

    Returns:
        The scheme with the least cost found. Its ``history`` has the cost against time.

    Raises:
        TypeError: The observable or ``start`` is of another kind, or ``adam`` has an unknown key.
        ValueError: The observable is not Hermitian, an argument has a value that it cannot take,
            the checkpoint is of other terms, or the ranks were given different observables.
        RuntimeError: Another rank stopped answering.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> observable = SparsePauliOp(["XX", "ZZ"], [1, 3])
    >>> train(observable, seed=1).weights.round(2).tolist()
    [0.75, 0.25]
    """
    one_of("method", method, ("columns", "adam"))
    one_of("progress", progress, ("auto", True, False))
    if adam is not None and method != "adam":
        raise ValueError('adam= holds the settings of method="adam"; pass that method too.')
    if tolerance is not None and method == "adam":
        raise ValueError('tolerance= is for method="columns"; use adam={"tolerance": ...}.')
    terms = Terms.of(observable)
    if start is not None:
        if not isinstance(start, CompositeScheme):
            raise TypeError(f"start must be a CompositeScheme, not {type(start).__name__}.")
        check_width(start.num_qubits, terms.num_qubits)
    if num_subschemes is not None:
        num_subschemes = whole_number("num_subschemes", num_subschemes)
    settings = Settings(
        method=method,
        num_subschemes=num_subschemes,
        device=device,
        seed=int(generator(seed).integers(2**62)),
        start=start,
        time_limit=None if time_limit is None else positive_number("time_limit", time_limit),
        tolerance=TOLERANCE if tolerance is None else positive_number("tolerance", tolerance),
        adam=adam if isinstance(adam, AdamOptions) else AdamOptions(**(adam or {})),
        checkpoint=None if checkpoint is None else Path(checkpoint).expanduser(),
        memory_budget=whole_number("memory_budget", memory_budget),
        distributed=distributed,
        progress=progress,
    )
    return train_terms(terms, settings)


def train_terms(terms: Terms, settings: Settings) -> CompositeScheme:
    """`train`, for terms and settings that have been checked."""
    if not len(terms):
        return on_all_qubits(np.ones(1), np.zeros((1, 0), np.uint8), terms.qubits, terms.num_qubits)
    from ._driver import run_training

    return run_training(terms, settings)
