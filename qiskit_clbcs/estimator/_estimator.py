"""The Qiskit primitive."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    BaseSamplerV2,
    EstimatorPubLike,
    PrimitiveResult,
    PubResult,
)
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from .._checks import Seed
from ..execution import Executor, Host, submits_to_open_session
from ._cache import Cache
from ._errors import how_to_resume
from ._finite_differences import FiniteDifferenceWatch
from ._forks import renew_after_fork
from ._job import EstimatorJob, RuntimeStyleJob
from ._options import CLBCSOptions, coerce_options
from ._preview import Preview, preview_of
from ._pubs import read_pubs
from ._run import Run
from ._seeds import SeedStream
from ._spellings import host_of, settle, with_simulator_options
from ._worker import Worker
from .checkpoints import Checkpoints, check_writable, identify_settings


class CLBCSEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """Estimates expectation values to a given precision in few shots.

    It learns which bases to measure by composite locally-biased classical shadows (C-LBCS), and
    fits their shots and weights to the state. The runs of one estimator take turns, in the order
    of the calls. Pubs of one run share jobs.

    It takes the arguments of IBM's, Qiskit's and Aer's estimators, and each keeps its meaning.

    Args:
        mode: A backend, a ``Batch`` or a ``Session``, with the defaults of IBM's estimator:
            readout error is corrected, and final measurements are dropped.
        options: A dict, a :class:`CLBCSOptions` or IBM's ``EstimatorOptions``.
        backend: Any ``BackendV2``, with no mitigation unless the options ask for it. With no
            mode, backend or sampler, a noiseless Aer simulator.
        sampler: Any ``BaseSamplerV2``, which is used with its own options.
        default_precision: The option of that name. It wins over ``options``.
        seed: The option of that name. It wins over ``options``.

    Raises:
        TypeError: The mode, the backend or the sampler is of another kind, or an option is unknown.
        ValueError: Two of them are given, or an option has a value that cannot be honoured.
        ImportError: One of IBM's nested options is given, and IBM Runtime is not installed.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> observable = SparsePauliOp(["XX", "ZZ", "ZI"], [1.0, 2.0, 0.5])
    >>> result = CLBCSEstimator(options={"seed": 7}).run([(bell, observable)], precision=0.005)
    >>> round(float(result.result()[0].data.evs), 1)
    3.0
    """

    _mode: Any = None  # A pickle from before there were modes has none.

    def __init__(
        self,
        mode: Any = None,
        options: CLBCSOptions | Mapping[str, Any] | None = None,
        *,
        backend: BackendV2 | None = None,
        sampler: BaseSamplerV2 | None = None,
        default_precision: float | None = None,
        seed: Seed = None,
    ) -> None:
        self._host, self._mode = host_of(mode, backend, sampler), mode
        self._has_own_sampler = (
            sampler is None and self.mode is None and self._host.sampler is not None
        )
        self.options = {} if options is None else options
        named = {"default_precision": default_precision, "seed": seed}
        self._options.update(**{name: one for name, one in named.items() if one is not None})
        self._seeds = SeedStream()
        self._start_afresh()

    @classmethod
    def from_backend(cls, backend: BackendV2, **arguments: Any) -> CLBCSEstimator:
        """An estimator on an Aer simulator of a backend, as Aer's estimator makes one.

        Args:
            backend: An ``AerSimulator``, or a device whose gates and noise Aer is to imitate.
            arguments: Those of the constructor, such as ``options``.
        """
        is_aer = isinstance(backend, AerSimulator)
        return cls(backend=backend if is_aer else AerSimulator.from_backend(backend), **arguments)

    @property
    def options(self) -> CLBCSOptions:
        """The options, which may be changed between runs."""
        return self._options

    @options.setter
    def options(self, options: CLBCSOptions | Mapping[str, Any]) -> None:
        coerced = coerce_options(options, resilience_level=0 if self._mode is None else 1)
        with_simulator_options(coerced, self._host)  # A misspelt one shows now, and not at `run`.
        self._options = coerced

    @property
    def default_precision(self) -> float:
        """The option of that name. Qiskit Algorithms reads it here."""
        return self._options.default_precision

    @property
    def seed(self) -> Seed:
        """The option of that name."""
        return self._options.seed

    @property
    def backend(self) -> Any:
        """The backend that takes the shots, or None if a sampler does not say.

        With a ``mode`` it is a method, as in IBM's estimator: call ``estimator.backend()``.
        """
        return self._backend() if self._mode is None else self._backend

    @property
    def mode(self) -> Any:
        """The ``Batch`` or ``Session`` that was given as the mode, or else None."""
        return None if isinstance(self._mode, BackendV2) else self._mode

    def run(
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        dry_run: bool = False,
    ) -> BasePrimitiveJob[PrimitiveResult[PubResult], Any]:
        """Check and copy the pubs, and start estimating them.

        If the jobs go to an open ``Batch`` or ``Session``, this returns only once the run has
        ended, since leaving the ``with`` block would shut out its later rounds.

        Args:
            pubs: Each is ``(circuit, observables, parameter_values, precision)``; the last two
                may be left out.
            precision: The standard error wanted, for the pubs that name none.
            dry_run: IBM's argument. True is refused, in favour of :meth:`preview`.

        Returns:
            A job. Each pub's result has ``data.evs`` and ``data.stds``, and the metadata
            ``target_precision``, ``shots``, ``num_bases``, ``rounds``, ``jobs``,
            ``billed_seconds``, ``bias_bound``, ``mitigation`` and ``circuit_metadata``. Under
            extrapolation it also has IBM's fields, such as ``data.evs_noise_factors``. What only
            training or shots can show, such as a need beyond ``max_shots`` or a provider's
            failure, is raised by the job's ``result``.

        Raises:
            TypeError: A pub does not start with a circuit, or holds no observable.
            ValueError: A pub's parts do not fit each other or the backend, or the checkpoint
                cannot be written. No shot has been spent.

        >>> from qiskit import QuantumCircuit
        >>> job = CLBCSEstimator().run([(QuantumCircuit(2), ["ZI", "ZZ"])], precision=0.01)
        >>> job.result()[0].data.evs.round(6).tolist()
        [1.0, 1.0]
        """
        if dry_run:
            raise ValueError("dry_run is not supported. For the cost of a run, call preview(pubs).")
        options, host = self._snapshot()
        checked = read_pubs(pubs, precision, options, host)
        check_writable(options)
        executor = Executor(options.job_loader, self._unread_jobs if options.checkpoint else {})
        kind = EstimatorJob if self._mode is None else RuntimeStyleJob
        job = kind(executor, self._worker.stop_jobs, how_to_resume(options))
        with self._lock:
            self._differences.watch(checked, options.default_shots)
            seed = self._seeds.next(options.seed, host.backend)
            origin = None if options.seed is None else self._seeds.origin
            is_stored = options.checkpoint is not None
            settings = identify_settings(options, host, origin) if is_stored else ""

            def work() -> PrimitiveResult[PubResult]:
                found = self._checkpoints.open(checked, options, host, self._cache, settings)
                with found as (journal, as_stored):
                    run = Run(as_stored, options, host, self._cache, seed)
                    return run.execute(executor, journal)

            # IBM's primitives find the open block in the caller's context.
            self._worker.start(job, partial(contextvars.copy_context().run, work))
        if submits_to_open_session(host):
            job._wait()
        return job

    def preview(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> Preview:
        """What :meth:`run` would cost. This checks the pubs and trains, but spends no shot.

        Args:
            pubs: As for :meth:`run`.
            precision: As for :meth:`run`.

        Returns:
            The shots, bases, jobs, billed seconds and plans, for the state that is assumed so far.

        Raises:
            TypeError: As for :meth:`run`.
            ValueError: As for :meth:`run`, or ``default_shots`` or ``max_bases`` is too small to
                cover every term.

        >>> from qiskit import QuantumCircuit
        >>> estimator = CLBCSEstimator(options={"default_shots": 500})
        >>> estimator.preview([(QuantumCircuit(2), {"XX": 1.0, "ZZ": 1.0})]).num_bases
        2
        """
        options, host = self._snapshot()
        checked = read_pubs(pubs, precision, options, host)
        run = Run(checked, options, host, self._cache, 0)
        return self._worker.call(partial(preview_of, run))

    def __repr__(self) -> str:
        return f"<CLBCSEstimator on {self._host.name}>"

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_lock", "_worker", "_cache", "_unread_jobs", "_differences")
        return {name: value for name, value in self.__dict__.items() if name not in left_out}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._start_afresh()
        self.__dict__.update(state)

    def _backend(self) -> BackendV2 | None:
        return with_simulator_options(self._options, self._host).backend

    def _snapshot(self) -> tuple[CLBCSOptions, Host]:
        """The options as they are now, and the host that follows from them."""
        is_ours = self._has_own_sampler or self._mode is not None or self._host.sampler is None
        return settle(
            coerce_options(self._options),
            self._host,
            has_own_sampler=self._has_own_sampler,
            has_users_sampler=not is_ours,
        )

    def _start_afresh(self) -> None:
        # One worker keeps runs in order, which is what lets a seeded sequence of them repeat.
        self._worker = Worker()
        self._lock = threading.Lock()
        self._cache = Cache()
        self._checkpoints = Checkpoints()
        self._differences = FiniteDifferenceWatch()
        self._unread_jobs: dict[str, Any] = {}
        renew_after_fork(self, CLBCSEstimator._renew_in_child)

    def _renew_in_child(self, fork_number: int) -> None:
        """A forked child has none of its parent's threads, and must not repeat its shots."""
        if self._worker.is_busy:  # It may have been halfway through changing the cache.
            self._cache = Cache()
        self._worker.abandon()
        self._worker, self._lock, self._unread_jobs = Worker(), threading.Lock(), {}
        self._seeds.branch(fork_number)
