"""What a run would cost, as far as that is known before any shot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution._host import Host
from ..planning._plan import Plan
from ._run import Run


@dataclass(frozen=True, repr=False, kw_only=True)
class Preview:
    """The cost of a run, from :meth:`CLBCSEstimator.preview`.

    Attributes:
        shots: All shots of all pubs.
        exact: Whether ``shots`` is fixed. If not, it is the need of the state that is assumed so
            far, which before any shot is the average state or the reference.
        num_bases: The most distinct bases of any parameter set.
        rounds: The most rounds that can happen.
        jobs: The most jobs that these rounds are expected to take; 0 for a simulation.
        rows: The rows of parameters, were each parameter set measured in one round.
        device_seconds: Shots times the circuit's duration and the pause after it, without the
            queue or the loading of jobs. None where the backend states no gate times.
        plans: For each parameter set, the plan of that one round.
    """

    shots: int
    exact: bool
    num_bases: int
    rounds: int
    jobs: int
    rows: int
    device_seconds: float | None
    plans: tuple[Plan, ...]

    def __repr__(self) -> str:
        time = "" if self.device_seconds is None else f", {self.device_seconds:.3g} s on the device"
        return (
            f"<Preview: {'' if self.exact else 'about '}{self.shots:,} shots in {self.num_bases} "
            f"bases, up to {self.jobs} jobs in {self.rounds} rounds{time}>"
        )


def preview_of(run: Run, host: Host) -> Preview:
    plans, seconds = [], []
    shots = rounds = jobs = rows = 0
    for batch in run.batches():
        most_rounds = max(work.task.most_rounds() for work in batch.works)
        proposals = [work.task.propose(at_once=True) for work in batch.works]
        decided, table = batch.decide(batch.works, proposals, np.random.default_rng(0))
        rounds, rows = max(rounds, most_rounds), rows + len(table.shots)
        jobs += 0 if batch.service.is_simulation else table.num_jobs + 3 * (most_rounds - 1)
        for work, one in zip(batch.works, decided, strict=True):
            per_shot = host.seconds_per_shot(work.tally.pub.circuit, work.parameters.terms.qubits)
            seconds.append(np.nan if per_shot is None else per_shot * one.shots)
            shots += one.shots
            plans.append(one.plan)
    return Preview(
        shots=shots,
        exact=all(tally.pub.precision is None or not tally.pub.sets for tally in run.tallies),
        num_bases=max((len(plan.shots) for plan in plans), default=0),
        rounds=rounds,
        jobs=jobs,
        rows=rows,
        device_seconds=None if np.isnan(sum(seconds)) else float(sum(seconds)),
        plans=tuple(plans),
    )
