"""One call of `run`: batches its parameter sets, hands them to the loop, and gathers results."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from .._experiment import RowLimits
from .._outcomes import Outcomes
from .._progress_bar import progress_bar
from ..execution import Executor, Host, Journal, Service, submits_to_open_session
from ..mitigation import Mitigation
from ..planning import Goal, Planner, Progress
from ..statistics import FoldRule, fold_weight
from ._batch import ActiveSet, Batch
from ._budget import check_default_shots, with_affordable_twirls
from ._cache import Cache, CachedPlanner
from ._coupling_map import coupled_pairs
from ._errors import failure_of
from ._loop import run_rounds
from ._meter import Meter
from ._options import CLBCSOptions, resilience_of
from ._pubs import ParameterSet, Pub
from ._results import Member, PubTally
from ._shortcuts import groups_of, take_shortcut
from .checkpoints import fold_rule_of

# A batch is held in memory at once. Checkpoints number the batches, so these are part of the
# stored format.
_MOST_SETS_PER_BATCH = 256
_MOST_TERMS_PER_BATCH = 50_000


class Run:
    """The pubs of one call, from their first shot to their results."""

    def __init__(
        self, pubs: list[Pub], options: CLBCSOptions, host: Host, cache: Cache, seed: int
    ) -> None:
        self._resilience = resilience_of(options)
        self.tallies = [PubTally(pub, options.keep_outcomes, self._resilience) for pub in pubs]
        self._options, self._host, self._cache = options, host, cache
        self.couplers = host.couplers(coupled_pairs(options.coupling_map))
        self._meter = Meter(host, self.couplers)
        self._rng = np.random.default_rng(seed)
        self._answered: set[ParameterSet] = set()  # by a shortcut
        self._planners: dict[str, CachedPlanner] = {}

    def execute(self, executor: Executor, journal: Journal) -> PrimitiveResult[PubResult]:
        """Any failure after the first paid shot becomes an error that holds the shots so far."""
        sets = sum(len(tally.pub.sets) for tally in self.tallies)
        paid_for: list[Outcomes] = []
        current: Batch | None = None
        try:
            with progress_bar(self._options.progress, "Estimating", "states", sets) as bar:
                for group in groups_of(self._members()):
                    executor.raise_if_stopped()
                    if take_shortcut(group, self._host, self._options, self._cache, self._rng):
                        self._answered.update(parameters for _, parameters in group)
                        bar.update(len(group))
                batches = self.batches(fold_rule_of(journal), is_resumed=journal.holds("batch-*"))
                for number, batch in enumerate(batches):
                    current = batch
                    run_rounds(batch, executor, journal.within(f"batch-{number}"), self._stream())
                    for one in batch.sets:
                        one.tally.add(one.parameters, one.progress)
                    if not batch.service.is_simulation:
                        paid_for += batch.outcomes()
                    current = None
                    bar.update(len(batch.sets))
            executor.finish()
        except Exception as error:
            outcomes = paid_for + (current.outcomes() if current else [])
            is_refusal = current is None or isinstance(error, ValueError)
            if is_refusal and not outcomes and not executor.job_ids and not executor.unfetched:
                raise
            raise failure_of(error, executor, outcomes, self._options) from error
        if pauses := self._meter.billed_pauses:
            for tally in self.tallies:
                tally.billed_seconds += (
                    pauses * tally.shots / sum(one.shots for one in self.tallies)
                )
        return PrimitiveResult([tally.result() for tally in self.tallies], {"version": 2})

    def batches(
        self, fold_rule: FoldRule = fold_weight, *, is_resumed: bool = False
    ) -> Iterator[Batch]:
        """Every parameter set is trained for and checked before the first batch is given out."""
        members = [
            (tally, one)
            for tally, one in self._members()
            if tally.pub.precision != 0 and one not in self._answered
        ]
        for tally, parameters in members:
            planner = self._planner(parameters)
            # An earlier release may have taken a budget that is now refused. Its shots are paid.
            if tally.pub.precision is None and not is_resumed:
                check_default_shots(planner, self._goal(tally.pub, planner))
        start = terms = 0
        for end, (_, parameters) in enumerate(members, 1):
            terms += len(parameters.terms)
            is_full = end - start == _MOST_SETS_PER_BATCH or terms >= _MOST_TERMS_PER_BATCH
            if is_full or end == len(members):
                yield from self._batches_of(
                    [self._start(*member, fold_rule) for member in members[start:end]]
                )
                start, terms = end, 0

    def _members(self) -> list[Member]:
        return [(tally, one) for tally in self.tallies for one in tally.pub.sets]

    def _batches_of(self, sets: list[ActiveSet]) -> Iterator[Batch]:
        """A simulation takes its sets one by one, to hold one state at a time.

        They still learn nothing from each other, so that it predicts a run on a device.
        """
        last_of_each = {one.parameters.terms.key: one for one in sets}
        if on_device := [one for one in sets if not one.tally.pub.simulated]:
            yield self._batch(on_device, simulated=False)
        sets[:] = [one for one in reversed(sets) if one.tally.pub.simulated]
        while sets:
            yield self._batch([sets.pop()], simulated=True)
        for key, one in last_of_each.items():
            if one.progress.done and self._carries_model(one.tally.pub):
                model = one.progress.fitted_model(may_drift=True)
                self._planners[key].remember(self._options, model)

    def _batch(self, sets: list[ActiveSet], *, simulated: bool) -> Batch:
        mitigation = Mitigation(self._resilience.corrects_readout, self._resilience.noise_factors)
        return Batch(sets, self._service(simulated), mitigation, self._options, self._meter)

    def _service(self, simulated: bool) -> Service:
        shots_per_job = self._options.max_shots_per_job
        return self._host.service(shots_per_job, self.couplers, simulated=simulated)

    @cached_property
    def _limits(self) -> RowLimits | None:
        """Those of the pubs that are not simulated."""
        return self._service(simulated=False).row_limits()

    def _planner(self, parameters: ParameterSet) -> Planner:
        terms = parameters.terms
        if terms.key not in self._planners:
            self._planners[terms.key] = self._cache.get(terms, self._options, self.couplers)
        return self._planners[terms.key].planner

    def _carries_model(self, pub: Pub) -> bool:
        """With the shots fixed, only "auto" has anything to carry from call to call."""
        is_auto = pub.reference is None and self._options.reference is not None
        return pub.precision is not None or is_auto

    def _start(self, tally: PubTally, parameters: ParameterSet, fold_rule: FoldRule) -> ActiveSet:
        """A set before its first shot, with the last call's model, or else the reference's."""
        cached, pub, options = self._planners[parameters.terms.key], tally.pub, self._options
        sampled = options.allocation == "sampled"
        model = cached.recall(options) if self._carries_model(pub) else None
        if model is None:
            given = None if sampled else pub.reference
            model = cached.planner.prior(None if given is None else given[parameters.terms.qubits])
        goal = self._goal(pub, cached.planner, fold_rule)
        progress = Progress.before_any_shot(cached.planner, goal, model, self._stream())
        return ActiveSet(tally, parameters, progress)

    def _goal(self, pub: Pub, planner: Planner, fold_rule: FoldRule = fold_weight) -> Goal:
        options, limits = self._options, None if pub.simulated else self._limits
        sampled = options.allocation == "sampled"
        goal = Goal(
            precision=pub.precision,
            shots=options.default_shots,
            max_rounds=options.max_rounds,
            allow_bias=options.allow_bias,
            sampled=sampled,
            learns_state=options.reference is not None and not sampled,
            calibrated=options.readout_mitigation,
            fold_rule=fold_rule,
            extrapolation=self._resilience.extrapolation,
            least_basis_shots=limits.least_basis_shots if limits else 1,
            # Elsewhere a shot may cost more than we know, so none is spent to save a job.
            round_charge=limits.job_charge if limits and self._host.is_ibms else 0.0,
            most_shots=(options.max_shots or math.inf) / len(pub.sets),
            may_pause=not submits_to_open_session(self._host),
        )
        return with_affordable_twirls(goal, planner, limits.step if limits else 1)

    def _stream(self) -> np.random.Generator:
        return self._rng.spawn(1)[0]
