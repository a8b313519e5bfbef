"""The round loop: plan, add what mitigation needs, take the shots, update the estimate."""

from __future__ import annotations

import numpy as np

from ..execution import Executor, JobTable, Journal
from ..planning import plan_rounds
from ._batch import Batch
from ._budget import check_shots
from .checkpoints import StoredRound


def run_rounds(
    batch: Batch, executor: Executor, journal: Journal, rng: np.random.Generator
) -> None:
    """Take a batch's parameter sets through their rounds together, until each is done."""
    options, service, mitigation = batch.options, batch.service, batch.mitigation
    for number, stream in enumerate(rng.spawn(options.max_rounds)):
        executor.raise_if_stopped()
        if not (active := batch.unfinished()):
            return
        twirl_rng, job_rng = stream.spawn(2)
        stored = StoredRound(journal.within(f"round-{number}"), batch)

        if stored.exists():  # It is followed as it is: training need not repeat to the last bit.
            rounds, table = stored.read()
        else:
            rounds, sizes = plan_rounds([one.progress for one in active], service.row_limits())
            check_shots(batch, rounds)
            experiments = batch.experiments_for(rounds, sizes, twirl_rng)
            rounds, table = stored.write(rounds, JobTable.of(experiments, service))

        with batch.meter.jobs_running():
            samples, failure = executor.run(table, service, stored.journal, job_rng)

        measurements = mitigation.combine_each(table.experiments, samples)
        batch.uncounted = dict(zip(active, measurements, strict=True))
        if failure is not None:
            raise failure
        batch.add_to_bills(rounds, table, [one.shots for one in measurements])
        for one, planned in zip(active, rounds, strict=True):
            one.progress = one.progress.after(planned, batch.uncounted[one])
            del batch.uncounted[one]
