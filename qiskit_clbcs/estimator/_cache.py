"""What the estimator keeps between runs: a planner for each observable, and its last state."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from ..paulis._terms import Terms
from ..planning._knowledge import Knowledge
from ..planning._planner import Planner
from ..schemes._protocol import resolve
from ..training._settings import Settings
from ._options import CLBCSOptions

_MOST_OBSERVABLES = 64
_MOST_ENTRIES = 100_000_000  # (basis, term) pairs, of four bytes each
_JUMPS_TO_DISTRUST = 2


@dataclass(eq=False)
class Entry:
    planner: Planner
    scheme_option: Any  # Held so that its id, which is part of the key, stays in use.
    _context: Any = None
    _knowledge: Knowledge | None = None
    _jumps: int = 0

    def recall(self, options: CLBCSOptions) -> Knowledge | None:
        """What the last call learnt, unless the state has been jumping from call to call."""
        trusted = _context(options) == self._context and self._jumps < _JUMPS_TO_DISTRUST
        return self._knowledge if trusted else None

    def remember(self, options: CLBCSOptions, knowledge: Knowledge) -> None:
        context = _context(options)
        before = self._knowledge.belief if self._knowledge and context == self._context else None
        jumped = before and knowledge.belief and knowledge.belief.is_far_from(before)
        self._context, self._knowledge = context, knowledge
        self._jumps = self._jumps + 1 if jumped else 0


def _context(options: CLBCSOptions) -> tuple[Any, ...]:
    """The options that give knowledge its meaning."""
    return options.reference is None, options.allocation, options.readout_mitigation


class Cache:
    """Drops the least recently used. Only the estimator's one worker thread touches it."""

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple[Any, ...], Entry] = OrderedDict()

    def entry(self, terms: Terms, options: CLBCSOptions) -> Entry:
        allow_gaps = options.allow_bias and (options.max_bases, options.scheme) != (None, None)
        key = terms.key, id(options.scheme), options.max_bases, allow_gaps
        if key not in self._entries:
            planner = Planner(
                terms,
                None if options.scheme is None else resolve(options.scheme, terms),
                Settings(device=options.device, progress=options.progress),
                max_bases=options.max_bases,
                allow_gaps=allow_gaps,
            )
            self._entries[key] = Entry(planner, options.scheme)
        self._entries.move_to_end(key)
        while len(self._entries) > 1 and self._is_full():
            self._entries.popitem(last=False)
        return self._entries[key]

    def _is_full(self) -> bool:
        entries = sum(len(one.planner.candidates.cover.terms) for one in self._entries.values())
        return len(self._entries) > _MOST_OBSERVABLES or entries > _MOST_ENTRIES
