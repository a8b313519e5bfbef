"""The estimator's options."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, cast

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from .._checks import Seed, generator, one_of, standard_error, whole_number
from .._storage import PathLike
from ..execution import is_from_ibm
from ..schemes import Scheme
from ._aliases import options_at_level, under_our_names
from ._coupling_map import coupled_pairs, is_collection
from ._ibm_options import (
    GROUPS,
    changes_in,
    new_group,
    update_group,
)
from ._names import no_such_option
from ._resilience import Resilience


@dataclass(kw_only=True, slots=True)
class CLBCSOptions:
    """Options of :class:`CLBCSEstimator`. A change takes effect at the next ``run``.

    IBM's groups ``dynamical_decoupling``, ``twirling``, ``execution``, ``environment``,
    ``simulator`` and ``resilience`` are attributes too, and need IBM Runtime installed. They
    and ``seed_simulator`` can also be given in a dict or to :meth:`update`. So can
    :attr:`resilience_level`, which the constructor takes too.

    Attributes:
        default_precision: The standard error wanted of each value, in the observable's units.
            0 asks a noiseless simulator for the exact value.
        default_shots: When set, and neither the pub nor ``run`` names a precision: the shots to
            spend on each parameter set, pilot and calibration included.
        max_shots: A pub that would need more is refused before they are spent. None lifts it.
        seed: An int or a ``Generator``, with which a whole sequence of runs repeats.
        scheme: A :class:`Scheme` to use as it is, or a function from an observable to one.
            None trains one for each observable, and keeps it.
        reference: What the plan assumes of the state. ``"auto"`` learns it from shots; a
            bitstring in Qiskit's order or a product-state circuit gives it; None assumes nothing.
        allocation: ``"optimal"`` places whole shots; ``"sampled"`` draws each basis
            independently and takes per-term means, as the paper does, and may leave terms out.
        allow_bias: Leave terms out, and report ``bias_bound``, when ``default_shots`` is less
            than twice what covering every term takes, or ``max_bases`` is too small to.
        entangling_depth: The most layers of two-qubit gates that a basis may add after the
            circuit. They save shots, and on a device they add their own error.
        coupling_map: Where those gates may go, as a ``CouplingMap`` or pairs of the circuit's
            qubit indices. None takes the backend's, or all pairs if it has none.
        max_bases: A cap on the distinct bases of a parameter set.
        max_rounds: A cap on the rounds of a parameter set. Each is one wait in a device's queue.
        readout_mitigation: Correct readout error by twirling, and widen ``stds`` to match.
        keep_outcomes: Put each parameter set's outcomes and plans in the pub's metadata.
        checkpoint: A folder for plans, job ids and outcomes, from which the same run resumes.
        job_loader: A function from a job id to the job, or to None if it is gone. It is for
            resuming on a provider other than IBM whose backend has no ``retrieve_job``.
        max_shots_per_job: The service's limit on rows times shots in one job.
        device: The torch device for training, or ``"auto"``.
        progress: ``"auto"`` shows a bar on long work, in a terminal or a notebook only.
        abelian_grouping: False gives each term a basis of its own, in place of a trained scheme.
        backend_options: Settings of the Aer simulator, as in Aer's estimator.
        run_options: The same; these win over ``backend_options``.
        max_execution_time: For IBM's sampler: the most seconds of each job.
        experimental: For IBM's sampler.
        ibm_options: Those of IBM's groups that are in use, by name.

    Raises:
        TypeError: An option is of a kind that it cannot take.
        ValueError: An option is out of range, or contradicts another.

    >>> options = CLBCSOptions(default_shots=1e4, readout_mitigation=True)
    >>> options.default_shots
    10000
    """

    default_precision: float = 0.015625
    default_shots: int | None = None
    max_shots: int | None = 100_000_000
    seed: Seed = None
    scheme: Scheme | Callable[[SparsePauliOp], Scheme] | None = None
    reference: str | QuantumCircuit | None = "auto"
    allocation: str = "optimal"
    allow_bias: bool = False
    entangling_depth: int = 0
    coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None
    max_bases: int | None = None
    max_rounds: int = 3
    readout_mitigation: bool = False
    keep_outcomes: bool = False
    checkpoint: PathLike | None = None
    job_loader: Callable[[str], Any] | None = None
    max_shots_per_job: int = 10_000_000
    device: Any = "auto"
    progress: bool | str = "auto"
    abelian_grouping: bool = True
    backend_options: dict[str, Any] = field(default_factory=dict)
    run_options: dict[str, Any] = field(default_factory=dict)
    max_execution_time: int | None = None
    experimental: dict[str, Any] = field(default_factory=dict)
    ibm_options: dict[str, Any] = field(default_factory=dict)
    _mitigates_gates: bool = False  # what resilience_level 2 adds

    def __post_init__(self) -> None:
        standard_error(self.default_precision)
        for name in ("default_shots", "max_shots", "max_bases", "max_rounds", "max_shots_per_job"):
            if getattr(self, name) is not None or name in ("max_rounds", "max_shots_per_job"):
                setattr(self, name, whole_number(name, getattr(self, name)))
        for name in ("allow_bias", "readout_mitigation", "keep_outcomes", "abelian_grouping"):
            one_of(name, getattr(self, name), (True, False))
        one_of("allocation", self.allocation, ("optimal", "sampled"))
        one_of("progress", self.progress, ("auto", True, False))
        if self.seed is not None:
            generator(self.seed)
        _check_reference(self.reference)
        if not (self.scheme is None or isinstance(self.scheme, Scheme) or callable(self.scheme)):
            raise TypeError(
                "scheme must have a method sample(shots, seed), or be a function that returns "
                f"such a scheme, not {self.scheme!r}. For a file, use CompositeScheme.load."
            )
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder, not {self.checkpoint!r}.")
        if self.job_loader is not None and not callable(self.job_loader):
            raise TypeError(f"job_loader must be a function of a job id, not {self.job_loader!r}.")
        if self.allocation == "sampled" and self.max_bases is not None:
            raise ValueError('max_bases cannot cap independent draws; use allocation="optimal".')
        self.entangling_depth = whole_number("entangling_depth", self.entangling_depth, least=0)
        if not isinstance(self.coupling_map, CouplingMap) and is_collection(self.coupling_map):
            self.coupling_map = [*cast(Iterable[Any], self.coupling_map)]  # A zip reads once.
        coupled_pairs(self.coupling_map)
        if self.allocation == "sampled" and self.entangling_depth:
            raise ValueError(
                'allocation="sampled" draws product bases from the scheme, so entangling_depth '
                'must be 0. For entangled bases, use allocation="optimal".'
            )
        self._check_those_of_other_estimators()

    @property
    def resilience_level(self) -> int:
        """0 mitigates nothing, and 1 is ``readout_mitigation``.

        2 adds gate twirling and zero-noise extrapolation.
        """
        return 2 if self._mitigates_gates else int(self.readout_mitigation)

    @resilience_level.setter
    def resilience_level(self, level: int) -> None:
        for name, value in options_at_level(level).items():
            setattr(self, name, value)

    @property
    def seed_simulator(self) -> Seed:
        """``BackendEstimatorV2``'s name for ``seed``."""
        return self.seed

    @seed_simulator.setter
    def seed_simulator(self, seed: Seed) -> None:
        self.seed = seed

    def update(self, **options: Any) -> None:
        """Set several options, or none if one is refused. IBM's groups keep their other values.

        Raises:
            TypeError: An option is unknown, or of a kind that it cannot take.
            ValueError: An option is out of range, contradicts another, or is not supported.

        >>> options = CLBCSOptions()
        >>> options.update(resilience_level=1, default_shots=4000)
        >>> options.readout_mitigation
        True
        """
        changed, options = _unchecked_copy(self), under_our_names(options, _NAMES)
        for name, value in options.items():
            if name in GROUPS:
                update_group(getattr(changed, name), name, value)
            else:
                setattr(changed, name, value)
        changed.__post_init__()
        for name in _FIELDS:
            # A group that the user holds stays the one in use, and so does any other object.
            if name != "ibm_options" and name in options:
                setattr(self, name, getattr(changed, name))
        for name, group in changed.ibm_options.items():
            vars(getattr(self, name)).update(vars(group))

    if not TYPE_CHECKING:  # With these in sight, a type checker would pass any misspelt option.

        def __getattr__(self, name):
            if name not in GROUPS:
                raise AttributeError(name if name[:1] == "_" else no_such_option(name, _NAMES))
            if name not in self.ibm_options:
                self.ibm_options[name] = new_group(name)
            return self.ibm_options[name]

        def __setattr__(self, name, value):
            if name in GROUPS:
                self.ibm_options[name] = new_group(name, value)
            elif name in _NAMES:
                object.__setattr__(self, name, value)
            else:
                raise AttributeError(no_such_option(name, _NAMES))

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """An option that a pickle lacks, since a later release added it, has its default."""
        CLBCSOptions.__init__(self)
        for name, value in state[1].items():
            setattr(self, name, value)

    def _check_those_of_other_estimators(self) -> None:
        """This also copies them, so that no two objects share a dict or a group."""
        if not self.abelian_grouping and self.entangling_depth:
            raise ValueError(
                "abelian_grouping=False reads each term alone, and entangling_depth serves to "
                "read them together. Leave one out."
            )
        if not self.abelian_grouping and self.scheme is not None:
            raise ValueError(
                "abelian_grouping=False chooses the bases, and so does scheme. Leave one out."
            )
        if self.max_execution_time is not None:
            self.max_execution_time = whole_number("max_execution_time", self.max_execution_time)
        for name in ("backend_options", "run_options", "experimental", "ibm_options"):
            if not isinstance(values := getattr(self, name), dict | Mapping):
                raise TypeError(f"{name} must be a dict, not {values!r}.")
            setattr(self, name, dict(values))
        if self.experimental:
            self.experimental = copy.deepcopy(self.experimental)
        for name, values in self.ibm_options.items():
            if name not in GROUPS:
                raise TypeError(no_such_option(name, GROUPS, "ibm_options"))
            self.ibm_options[name] = new_group(name, values)
        if self._mitigates_gates and not self.readout_mitigation:
            raise ValueError(
                "resilience_level=2 contradicts readout_mitigation=False. Set resilience_level=0 "
                "for no mitigation, or resilience.measure_mitigation=False for that of gates alone."
            )
        if "resilience" in self.ibm_options:
            resilience_of(self)


_FIELDS = tuple(one.name for one in fields(CLBCSOptions))
_NAMES = dict.fromkeys([*_FIELDS, "resilience_level", "seed_simulator", *GROUPS])


def _taking_a_level(construct: Callable[..., None]) -> Callable[..., None]:
    """Were the level a field, `dataclasses.replace` could contradict `readout_mitigation`."""

    @functools.wraps(construct)
    def with_level(self: CLBCSOptions, *given: Any, **options: Any) -> None:
        has_level = "resilience_level" in options
        construct(self, *given, **(under_our_names(options, _NAMES) if has_level else options))

    return with_level


CLBCSOptions.__init__ = _taking_a_level(CLBCSOptions.__init__)  # type: ignore[method-assign]


def resilience_of(options: CLBCSOptions) -> Resilience:
    """What the level and IBM's group `resilience` come to."""
    group = options.ibm_options.get("resilience")
    return Resilience.of(options.resilience_level, {} if group is None else changes_in(group))


def coerce_options(options: Any, *, resilience_level: int = 0) -> CLBCSOptions:
    """A checked copy. `resilience_level` holds where the options do not say."""
    if isinstance(options, CLBCSOptions):
        copied = _shallow_copy(options)
        copied.__post_init__()
        # A run must not see what the user does to a map once `run` has returned.
        if isinstance(options.coupling_map, CouplingMap):
            copied.coupling_map = copy.deepcopy(options.coupling_map)
        return copied
    if is_from_ibm(options) and hasattr(options, "resilience_level"):
        level = options.resilience_level
        options = {"resilience_level": level if isinstance(level, int) else 1} | changes_in(options)
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(
            "options must be a dict, a CLBCSOptions or IBM's EstimatorOptions, not "
            f"{type(options).__name__}."
        )
    coerced = CLBCSOptions(**options_at_level(resilience_level))
    coerced.update(**under_our_names(options or {}, _NAMES))
    return coerced


def _shallow_copy(options: CLBCSOptions) -> CLBCSOptions:
    """Every `run` makes one, and this is several times faster than `dataclasses.replace`."""
    copied = object.__new__(CLBCSOptions)
    for name in _FIELDS:
        object.__setattr__(copied, name, getattr(options, name))
    return copied


def _unchecked_copy(options: CLBCSOptions) -> CLBCSOptions:
    """One with groups of its own. It is not checked, since an update may be what mends it."""
    copied = _shallow_copy(options)
    copied.ibm_options = {name: new_group(name, one) for name, one in options.ibm_options.items()}
    return copied


def _check_reference(reference: Any) -> None:
    if reference is None or isinstance(reference, QuantumCircuit):
        return
    if not isinstance(reference, str) or not (reference == "auto" or set(reference) <= set("01")):
        raise ValueError(
            'reference must be "auto", None, a bitstring such as "0011", or a product-state '
            f"circuit, not {reference!r}."
        )
