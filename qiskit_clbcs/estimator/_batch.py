"""Parameter sets that share their jobs, while they are being measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._experiment import Experiment, RowSizes
from .._outcomes import Outcomes
from ..execution import JobTable, Service
from ..mitigation import Mitigation
from ..planning import Progress, Round
from ..statistics import Measurement
from ._meter import Meter
from ._options import CLBCSOptions
from ._pubs import ParameterSet
from ._results import PubTally, outcomes_so_far


@dataclass(eq=False)
class ActiveSet:
    """One parameter set of a pub, and how far its estimate has come."""

    tally: PubTally
    parameters: ParameterSet
    progress: Progress


@dataclass(eq=False)
class Batch:
    """What the round loop works on: parameter sets that share jobs. It is not IBM's `Batch`."""

    sets: list[ActiveSet]
    service: Service
    mitigation: Mitigation
    options: CLBCSOptions
    meter: Meter
    # Shots that are paid for and not yet in an estimate. A failure must not lose them.
    uncounted: dict[ActiveSet, Measurement] = field(default_factory=dict)

    def unfinished(self) -> list[ActiveSet]:
        return [one for one in self.sets if not one.progress.done]

    def experiments_for(
        self, rounds: Sequence[Round], sizes: RowSizes, rng: np.random.Generator
    ) -> list[Experiment]:
        """The experiments of one round for each unfinished set, one set after another."""
        experiments = []
        for one, planned in zip(self.unfinished(), rounds, strict=True):
            circuit, values = one.tally.pub.circuit, one.parameters.values
            own = self.mitigation.experiments_for(
                circuit, values, planned.design, planned.in_rows(sizes), rng
            )
            if (shots := sum(int(part.rows.shots.sum()) for part in own)) != planned.shots:
                raise RuntimeError(
                    f"{type(self.mitigation).__name__} asks for {shots:,} shots, but the limits "
                    f"were checked for {planned.shots:,}. Added shots must be part of the plan."
                )
            experiments += own
        return experiments

    def add_to_bills(self, rounds: Sequence[Round], table: JobTable, shots: Sequence[int]) -> None:
        """Charge a round to the pubs of the unfinished sets, which took these shots."""
        if self.service.is_simulation:
            return
        sets = self.unfinished()
        owners = table.owners // self.mitigation.experiments_per_round
        job_shots = np.bincount(table.jobs, table.rows.shots)
        job_parts = np.bincount(owners, table.rows.shots / job_shots[table.jobs])
        for tally in dict.fromkeys(one.tally for one in sets):
            is_own = np.array([one.tally is tally for one in sets])
            tally.jobs += len(np.unique(table.jobs[is_own[owners]]))
        for one, planned, taken, jobs in zip(sets, rounds, shots, job_parts.tolist(), strict=True):
            per_shot = self.meter.seconds_per_shot(one.tally.pub.circuit, planned)
            one.tally.billed_seconds += self.meter.billed(jobs, taken, per_shot)

    def outcomes(self) -> list[Outcomes]:
        """Every shot so far, those of a round that was cut short included."""
        found = [outcomes_so_far(one.progress, self.uncounted.get(one)) for one in self.sets]
        return [outcomes for outcomes in found if outcomes.shots]
