"""The bases that a plan may choose from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..paulis import Bases, Bools, Cover, Floats, Ints, Terms
from ..schemes import (
    CompositeScheme,
    Scheme,
    check_covered,
    check_width,
    coverage_of,
    draw,
    first_fit,
    largest_degree_order,
    list_length,
    listed_bases,
)
from ._greedy import covering_set

_MOST_DRAWS = 500_000  # A scheme that has missed a term by then is taken not to cover it.
_MOST_TERMS_TO_COLOUR = 30_000  # Ordering by degree takes the square of this.
_COLOURINGS = 4
_SPARE_SHARE = 1e-14  # Marks the bases that are there only to cover terms.


@dataclass(frozen=True, eq=False)
class Candidates:
    """Distinct bases, each of which covers some term."""

    bases: Bases
    cover: Cover
    shares: Floats  # (bases,) of the shots, as the scheme would have them
    known_cover: Bools | None = None  # (bases,) some that cover all that the candidates do

    @classmethod
    def of(cls, terms: Terms, bases: Bases, weights: Floats) -> Candidates:
        """Repeated bases are merged, and their weights added."""
        distinct, places = bases.unique()
        shares = np.bincount(places, weights) / weights.sum()
        cover = Cover.of(terms.paulis, distinct)
        return cls(distinct, cover, shares).select(np.flatnonzero((cover.sizes > 0) & (shares > 0)))

    @classmethod
    def drawn(
        cls, scheme: Scheme, terms: Terms, shots: int, rng: np.random.Generator
    ) -> Candidates:
        """The bases of so many independent shots, with their frequencies as shares."""
        bases = draw(scheme, terms.num_qubits, shots, rng).on_qubits(terms.qubits)
        return cls.of(terms, Bases.product(bases), np.ones(shots))

    @classmethod
    def of_scheme(
        cls, scheme: Scheme, terms: Terms, rng: np.random.Generator, *, allow_gaps: bool
    ) -> Candidates:
        """A scheme's own bases where it is a list of them, and otherwise a large sample."""
        if isinstance(scheme, CompositeScheme):
            check_width(scheme.num_qubits, terms.num_qubits)
        if isinstance(scheme, CompositeScheme) and (listed := listed_bases(scheme)) is not None:
            candidates = cls.of(
                terms, Bases.product(listed.on_qubits(terms.qubits)), scheme.weights
            )
        else:
            candidates = _sampled(scheme, terms, rng)
        if not allow_gaps or not len(candidates.bases):
            check_covered(terms, candidates.covered.astype(float))
        return candidates

    @cached_property
    def covered(self) -> Bools:
        return self.cover.per_term(np.ones(len(self.bases))) > 0

    @cached_property
    def smallest_cover(self) -> Bools:
        """As few bases as we can find that cover all that the candidates do."""
        none = np.zeros(len(self.bases), bool)
        found = covering_set(self.cover, self.covered, none, self.shares)
        spare = self.shares <= _SPARE_SHARE
        if spare.any():
            found = min(
                found, covering_set(self.cover, self.covered, spare, self.shares), key=np.sum
            )
        return found if self.known_cover is None else min(found, self.known_cover, key=np.sum)

    def select(self, bases: Ints) -> Candidates:
        return Candidates(self.bases[bases], self.cover.select(bases), self.shares[bases])

    def joined(self, terms: Terms, bases: Bases, weights: Floats) -> Candidates:
        both = Bases.concatenate([self.bases, bases])
        return Candidates.of(terms, both, np.concatenate([self.shares, weights]))

    def with_small_cover(self, terms: Terms) -> Candidates:
        """Add the groups of a graph colouring: they cover every term in fewer shots."""
        if len(terms) > _MOST_TERMS_TO_COLOUR:
            return self
        order = largest_degree_order(terms.paulis)
        for _ in range(_COLOURINGS):
            # Group by group from the last, a colouring never needs more groups, and often fewer.
            colours, groups = first_fit(terms.paulis, order)
            order = np.argsort(-colours, kind="stable")
        return self.with_spare_cover(terms, Bases.product(groups.as_bases()))

    def with_spare_cover(self, terms: Terms, bases: Bases) -> Candidates:
        """Add bases that cover every term, for `smallest_cover` to choose from."""
        shares = np.full(len(bases), _SPARE_SHARE / 2)
        return self.joined(terms, bases, shares).with_known_cover(bases)

    def with_known_cover(self, bases: Bases) -> Candidates:
        """Note candidates that cover all that the others do. A greedy cover may take more."""
        own = np.zeros(len(self.bases), bool)
        own[bases.places_in(self.bases)] = True
        return replace(self, known_cover=own)

    def without_gaps(self, terms: Terms) -> Candidates:
        """Add product bases for the terms that none covers."""
        if self.covered.all():
            return self
        groups = Bases.product(first_fit(terms.paulis[~self.covered])[1].as_bases())
        return self.joined(terms, groups, np.full(len(groups), 1 / len(self.bases)))

    def carry_over(self, bases: Bases, values: Floats, default: float) -> Floats:
        """Values that belong to other bases, in the order of the candidates."""
        places = self.bases.places_in(bases)
        return np.where(places >= 0, values[places], default)


def _sampled(scheme: Scheme, terms: Terms, rng: np.random.Generator) -> Candidates:
    """Draws from a scheme until every term is covered, or that seems hopeless."""
    draws = list_length(len(terms))
    while True:
        candidates = Candidates.drawn(scheme, terms, draws, rng)
        missed = ~candidates.covered
        if missed.any() and hasattr(scheme, "coverage"):
            # The scheme would get to these terms in time, so each may have a basis of its own.
            rare = terms.paulis[missed & (coverage_of(scheme, terms.full_width(), rng) > 0)]
            if len(rare):
                groups = first_fit(rare)[1].as_bases()
                return candidates.joined(
                    terms, Bases.product(groups), np.full(len(groups), 1 / draws)
                )
            return candidates
        if not missed.any() or draws >= min(_MOST_DRAWS, 50 * list_length(len(terms))):
            return candidates
        draws *= 4
