"""Few terms on few qubits of a noiseless simulator: the rounds of many states at once.

The round loop spends milliseconds on each state, which is nothing beside a molecule's shots and
everything here. Any option that needs a plan or a shot one by one goes to that loop instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution import Host, LightCone, OutcomeCounter
from ..paulis import Floats, Ints, Terms
from ..planning import FAR_MOVES_TO_DISTRUST, TabulatedRound, means_differ
from ..schemes import maximal_bases
from ..statistics import OutcomeTable, TabulatedEstimate
from ._budget import check_totals
from ._options import CLBCSOptions
from ._pubs import Pub
from ._results import Cost, Member

# Past these the tables grow, and the round loop is no slower.
_MOST_OBSERVABLES = 16
_MOST_BASES = 24
_MOST_TABLE_VALUES = 2**13  # observables times bases times outcomes
_WIDEST_CONE = 12
_COARSEST_PRECISION = 1e50  # in units of the largest coefficient, so that its square is finite
_LEAST_ROUNDS = CLBCSOptions().max_rounds


def is_small_call(pub: Pub, options: CLBCSOptions) -> bool:
    """Whether the pub and the options leave everything to us but the precision."""
    return bool(pub.precision and pub.simulated and pub.reference is None) and (
        options.scheme is None
        and options.reference is not None
        and options.allocation == "optimal"
        and options.max_bases is None
        and options.max_rounds >= _LEAST_ROUNDS
        and options.checkpoint is None
        and options.device == "auto"
        and not (options.entangling_depth or options.keep_outcomes or pub.mitigation)
    )


@dataclass(eq=False)
class SmallProblem:
    """The table of some observables, and the counts that their last call ended with."""

    table: OutcomeTable
    coefficients: Floats  # (observables, terms), each in units of the largest of all
    unit: float
    _counts: Ints | None = None  # (1, bases, outcomes)
    _far_moves: int = 0
    _cold_round: tuple[tuple[float, int], TabulatedRound] | None = None

    @classmethod
    def of(cls, terms: Terms) -> SmallProblem | None:
        """None if the observables are too large."""
        values = len(terms.offsets) * 2 ** len(terms.qubits)
        if len(terms.offsets) > _MOST_OBSERVABLES or values > _MOST_TABLE_VALUES:
            return None
        found = maximal_bases(terms.paulis)
        if found is None or len(found[0]) > min(_MOST_BASES, _MOST_TABLE_VALUES / values):
            return None
        unit = float(np.abs(terms.matrix.data).max())
        return cls(OutcomeTable.of(terms.paulis, *found), terms.matrix.toarray() / unit, unit)

    def estimate(
        self, group: list[Member], host: Host, options: CLBCSOptions, rng: np.random.Generator
    ) -> bool:
        """Add the group's results to its tallies. False leaves it to the round loop."""
        (tally, first), simulator = group[0], host.simulator()
        cone = LightCone.of(tally.pub.circuit, first.terms.qubits)
        if cone.circuit.num_qubits > _WIDEST_CONE or not simulator.gives_statevectors(cone):
            return False
        rows = np.array([parameters.values for _, parameters in group])
        found = self._run_rounds(
            group, simulator.counter(cone, rows, self.table.letters), options, rng
        )
        if found is None:
            return False
        values, errors, counts, rounds = found
        shots = counts.sum(axis=2)
        costs = map(
            Cost, shots.sum(axis=1).tolist(), (shots > 0).sum(axis=1).tolist(), rounds.tolist()
        )
        for (tally, parameters), value, error, cost in zip(
            group, values, errors, costs, strict=True
        ):
            tally.add_values(parameters, self.unit * value, self.unit * error, cost)
        self._remember(counts)
        return True

    def _run_rounds(
        self,
        group: list[Member],
        counter: OutcomeCounter,
        options: CLBCSOptions,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats, Ints, Ints] | None:
        """Each state's values, errors, counts and rounds; or None if they may exceed a limit."""
        active, precision = np.arange(len(group)), group[0][0].pub.precision
        assert precision is not None
        values, errors = np.zeros((2, len(group), len(self.coefficients)))
        counts = np.zeros((len(group), *self.table.eigenvalues.shape[:2]), np.int64)
        rounds = np.zeros(len(group), np.int64)
        estimate = TabulatedEstimate.before_any_shot(
            len(group), len(self.coefficients), min(precision / self.unit, _COARSEST_PRECISION)
        )
        for rounds_left in range(options.max_rounds, 0, -1):
            targets = estimate.target_variances()
            if rounds.any():
                known = counts[active]
                planned = TabulatedRound.of(
                    self.table, self.coefficients, known, targets, rounds_left
                )
            else:
                planned = self._first_round(targets[:1], rounds_left).repeated(len(group))
            totals = counts.sum(axis=(1, 2)).astype(float)
            totals[active] += planned.needs
            if not _is_within_limits(group, totals, options):
                return None
            folds = counter.folds(active, planned.pairs.astype(np.int64), rng)
            estimate = estimate.after(planned.values, folds, is_last=rounds_left == 1)
            counts[active] += folds.sum(axis=0)
            rounds[active] += 1
            values[active], errors[active] = estimate.total.value, np.sqrt(estimate.variances)
            goes_on = estimate.remaining[:, 0] > 0
            active, estimate = active[goes_on], estimate[goes_on]
            if not len(active):
                break
        return values, errors, counts, rounds

    def _first_round(self, targets: Floats, rounds: int) -> TabulatedRound:
        """It is the same for every state. A cold one is the same in every call too, and is kept."""
        table, coefficients = self.table, self.coefficients
        if self._counts is not None and self._far_moves < FAR_MOVES_TO_DISTRUST:
            return TabulatedRound.of(
                table, coefficients, self._counts, targets, rounds, is_warm=True
            )
        key = float(targets[0, 0]), rounds
        if self._cold_round is None or self._cold_round[0] != key:
            no_counts = np.zeros((1, *table.eigenvalues.shape[:2]), np.int64)
            self._cold_round = (
                key,
                TabulatedRound.of(table, coefficients, no_counts, targets, rounds),
            )
        return self._cold_round[1]

    def _remember(self, counts: Ints) -> None:
        """Keep the last state's counts. States that lie far apart make the next call a cold one."""
        before = counts[-1:] if self._counts is None else self._counts
        means, shots = self.table.term_means(np.concatenate([before, counts]))
        is_far = means_differ(means, shots, means[-1], shots[-1])
        self._counts, self._far_moves = (
            counts[-1:].copy(),
            (self._far_moves + 1) * bool(is_far[0].any()),
        )
        if is_far[1:].any():
            self._far_moves = FAR_MOVES_TO_DISTRUST


def _is_within_limits(group: list[Member], totals: Floats, options: CLBCSOptions) -> bool:
    """The refusal itself is left to the round loop, whose error holds the outcomes so far."""
    try:
        check_totals(zip((tally for tally, _ in group), totals.tolist(), strict=True), options)
    except ValueError:
        return False
    return True
