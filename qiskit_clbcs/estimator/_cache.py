"""What the estimator keeps between runs: a planner for each observable, and its last state."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from ..execution import Couplers
from ..paulis import Terms
from ..planning import FAR_MOVES_TO_DISTRUST, GateBudget, Planner, VarianceModel
from ..schemes import resolve
from ..training import Settings
from ._options import CLBCSOptions, resilience_of
from ._small_calls import SmallProblem

_MOST_OBSERVABLES = 64  # Enough for the gradients and auxiliary operators of a loop.
_MOST_ENTRIES = 100_000_000  # (basis, term) pairs, of four bytes each


@dataclass(eq=False)
class CachedPlanner:
    """A planner, and the variance model that its last call ended with."""

    planner: Planner
    scheme_option: Any  # Held so that its id, which is part of the key, stays in use.
    _context: Any = None
    _model: VarianceModel | None = None
    _far_moves: int = 0

    def recall(self, options: CLBCSOptions) -> VarianceModel | None:
        """What the last call learnt, unless the state has been jumping from call to call."""
        trusted = _context(options) == self._context and self._far_moves < FAR_MOVES_TO_DISTRUST
        return self._model if trusted else None

    def remember(self, options: CLBCSOptions, model: VarianceModel) -> None:
        """Keep the model for the next call."""
        context = _context(options)
        before = self._model.state_model if self._model and context == self._context else None
        moved = before and model.state_model and model.state_model.is_far_from(before)
        self._context, self._model = context, model
        self._far_moves = self._far_moves + 1 if moved else 0


def _context(options: CLBCSOptions) -> tuple[Any, ...]:
    """The options that give a model its meaning."""
    return options.reference is None, options.allocation, resilience_of(options)


class Cache:
    """Drops the least recently used. Only the estimator's one worker thread touches it."""

    def __init__(self) -> None:
        self._planners: OrderedDict[tuple[Any, ...], CachedPlanner] = OrderedDict()
        self._small_problems: OrderedDict[str, SmallProblem | None] = OrderedDict()

    def get(self, terms: Terms, options: CLBCSOptions, couplers: Couplers) -> CachedPlanner:
        """The planner of these observables, which is trained if there is none yet."""
        depth = options.entangling_depth
        gates = GateBudget(depth, couplers.errors(terms.qubits)) if depth else None
        allow_gaps = options.allow_bias and (options.max_bases, options.scheme) != (None, None)
        key = terms.key, id(options.scheme), options.max_bases, allow_gaps, gates and gates.key
        if key not in self._planners:
            planner = Planner(
                terms,
                None if options.scheme is None else resolve(options.scheme, terms),
                Settings(device=options.device, progress=options.progress),
                max_bases=options.max_bases,
                allow_gaps=allow_gaps,
                gate_budget=gates,
            )
            self._planners[key] = CachedPlanner(planner, options.scheme)
        self._planners.move_to_end(key)
        while len(self._planners) > 1 and self._is_full():
            self._planners.popitem(last=False)
        return self._planners[key]

    def small_problem(self, terms: Terms) -> SmallProblem | None:
        """The table of these observables, or None if they are too large for one."""
        if terms.key not in self._small_problems:
            self._small_problems[terms.key] = SmallProblem.of(terms)
        self._small_problems.move_to_end(terms.key)
        if len(self._small_problems) > _MOST_OBSERVABLES:
            self._small_problems.popitem(last=False)
        return self._small_problems[terms.key]

    def _is_full(self) -> bool:
        entries = sum(one.planner.entries for one in self._planners.values())
        return len(self._planners) > _MOST_OBSERVABLES or entries > _MOST_ENTRIES
