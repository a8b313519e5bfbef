"""What a run would cost, as far as that is known before any shot."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..execution import JobTable
from ..planning import Plan, Progress, Sizing, plan_rounds
from ._run import Run

_MOST_ROW_SIZES = 3  # Each takes a job.
# What runs took over what their previews said, at least and at most: `benchmarks/bill.py preview`.
_SEEN = {
    "cold": {"shots": (0.11, 0.49), "billed_seconds": (0.14, 0.61)},
    "warm": {"shots": (1.0, 1.36), "billed_seconds": (1.0, 1.68)},
    "fixed shots": {"billed_seconds": (1.0, 1.0)},
}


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
        billed_seconds: The charge for the expected jobs and for the shots, at IBM's rates. It is
            0 for a simulation, and None on another provider's device.
        estimates: The figures that are estimates, by name. Each has the least and the most that
            runs of this kind took in the benchmarks, as multiples of their preview's figure.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_clbcs import CLBCSEstimator
    >>> estimator = CLBCSEstimator(options={"default_shots": 500})
    >>> preview = estimator.preview([(QuantumCircuit(1), {"X": 1, "Z": 1})])
    >>> preview.shots, preview.exact
    (500, True)
    """

    shots: int
    exact: bool
    num_bases: int
    rounds: int
    jobs: int
    rows: int
    device_seconds: float | None
    plans: tuple[Plan, ...]
    billed_seconds: float | None = None
    estimates: dict[str, tuple[float, float]] = field(default_factory=dict, hash=False)

    def __repr__(self) -> str:
        about = "" if self.exact else "about "
        text = f"{about}{self.shots:,} shots in {self.num_bases} bases"
        text += f", up to {self.jobs} jobs in {self.rounds} rounds"
        if self.billed_seconds:
            text += f", about {self.billed_seconds:.3g} s billed"
        elif self.device_seconds is not None:
            text += f", {self.device_seconds:.3g} s on the device"
        ranges = [
            f"{low:g} to {high:g} times the {name}" for name, (low, high) in self.estimates.items()
        ]
        return f"<Preview: {text}{'; benchmark runs took ' if ranges else ''}{', '.join(ranges)}>"


def preview_of(run: Run) -> Preview:
    """Plans each parameter set as one round, and adds up what that would take."""
    plans, kinds = [], set()
    shots = most_rounds = most_jobs = rows = 0
    on_device = billed = 0.0
    for batch in run.batches():
        states, service, meter = [one.progress for one in batch.sets], batch.service, batch.meter
        rounds, sizes = plan_rounds(states, service.row_limits(), at_once=True)
        table = JobTable.of(batch.experiments_for(rounds, sizes, np.random.default_rng(0)), service)
        own_rounds = max(progress.most_rounds for progress in states)
        most_rounds, rows = max(most_rounds, own_rounds), rows + len(table.rows)
        if limits := service.row_limits():
            jobs_per_round = 1 if limits.job_charge or limits.twirling else _MOST_ROW_SIZES
            most_jobs += table.num_jobs + jobs_per_round * (own_rounds - 1)
            expected = max(
                Sizing(progress, len(states)).expected_rounds(planned.shots)
                for progress, planned in zip(states, rounds, strict=True)
            )
            billed += meter.billed(table.num_jobs + expected - 1, 0, 0)
        for one, planned in zip(batch.sets, rounds, strict=True):
            per_shot = meter.seconds_per_shot(one.tally.pub.circuit, planned)
            on_device += per_shot * planned.shots
            billed += meter.billed(0, planned.shots, per_shot) if limits else 0
            shots += planned.shots
            plans.append(Plan(planned.design))
            kinds.add(_kind_of(one.progress))
    return Preview(
        shots=shots,
        exact=all(not tally.pub.precision or not tally.pub.sets for tally in run.tallies),
        num_bases=max((len(plan.shots) for plan in plans), default=0),
        rounds=most_rounds,
        jobs=most_jobs,
        rows=rows,
        device_seconds=None if math.isnan(on_device) else on_device,
        plans=tuple(plans),
        billed_seconds=None if math.isnan(billed) else billed,
        estimates=_estimates(kinds, is_billed=billed > 0),
    )


def _kind_of(progress: Progress) -> str:
    if progress.goal.precision is None:
        return "fixed shots"
    return "warm" if progress.is_warm else "cold"


def _estimates(kinds: set[str], *, is_billed: bool) -> dict[str, tuple[float, float]]:
    """The widest range of each figure, over the kinds of parameter set that the run has."""
    found = {}
    for name in ("shots", "billed_seconds") if is_billed else ("shots",):
        if ranges := [_SEEN[kind][name] for kind in kinds if name in _SEEN[kind]]:
            found[name] = min(low for low, _ in ranges), max(high for _, high in ranges)
    return found
