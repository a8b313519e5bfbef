"""The entangled bases that searches have found, and when a state deserves another search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..paulis import IDENTITY, Bases, Paulis, Terms
from ._candidates import Candidates
from ._entangled_search import search_entangled_bases
from ._factor_model import FactorModel
from ._gate_budget import GateBudget
from ._variance_model import VarianceModel

_NEAR = 0.3  # Bases that were found for one model serve another within this distance.
_MOST_POOLS = 4  # A sweep may move back and forth between a few kinds of state.
_WEIGHT_OF_FOUND_BASES = 20  # against 1 for the product bases, as a start for the shares
_MOST_TERMS_IN_ONE_BASIS = 2000  # More are not tested for commuting, which takes the square.


@dataclass(frozen=True, eq=False)
class _Pool:
    made_for: FactorModel
    candidates: Candidates  # the product bases too


class EntangledPools:
    """Searches on demand. Each search doubles the calls that must ask before the next one does.

    So a loop whose state keeps moving searches a few times in all, and not at every step.
    """

    def __init__(
        self, terms: Terms, product: Candidates, budget: GateBudget, progress: bool | str
    ) -> None:
        self._terms, self._product, self._budget, self._progress = terms, product, budget, progress
        self._for_any_state: _Pool | None = None
        self._for_states: list[_Pool] = []
        self._searches = self._misses = 0
        self._cover: Bases | None = None  # Once a budget counts on it, every pool holds it.

    @property
    def entries(self) -> int:
        """The (basis, term) pairs that it holds."""
        return sum(pool.candidates.cover.num_entries for pool in self._pools())

    @property
    def least_shots(self) -> int:
        """The fewest bases that cover every term, and that every pool has."""
        return len(self._terms) if self._cover is None else len(self._cover)

    def count_on_smallest_cover(self) -> None:
        if self._cover is None:
            found = self.for_any_state()
            self._cover = found.bases[found.smallest_cover]
            self._for_states = [self._with_cover(pool) for pool in self._for_states]

    def for_any_state(self) -> Candidates:
        """The bases that are best for the average state, and the product ones."""
        if self._for_any_state is None:
            average = FactorModel.of_average_state(len(self._terms))
            self._for_any_state = self._search(average, None)
        return self._for_any_state.candidates

    def for_state(self, assumed: VarianceModel, *, may_pause: bool = True) -> Candidates:
        """Those that were found for a state like this one, or else the best at hand.

        Unless the device may pause, there is no search while any pool is at hand.
        """
        covariance, state_model = assumed.covariance, assumed.state_model
        if state_model is None:
            return self.for_any_state()
        letters, sizes = self._terms.paulis.letters(), self._terms.sizes()
        is_diagonal = ((letters == state_model.axes) | (letters == IDENTITY)).all(axis=1)
        model = FactorModel.of(covariance, sizes, is_diagonal)
        distances = {pool: model.distance(pool.made_for, sizes) for pool in self._pools()}
        nearest = min(distances, key=distances.__getitem__, default=None)
        if nearest is not None and (distances[nearest] < _NEAR or not may_pause):
            return nearest.candidates
        self._misses += 1
        if self._misses < 2**self._searches - 1:
            average = model.distance(FactorModel.of_average_state(len(sizes)), sizes)
            if nearest is not None and distances[nearest] < average:
                return nearest.candidates
            return self.for_any_state()
        self._searches, self._misses = self._searches + 1, 0
        pool = self._search(model, Paulis.from_letters(state_model.axes[None]))
        self._for_states = [pool, *self._for_states[: _MOST_POOLS - 1]]
        return pool.candidates

    def one_for_all_terms(self) -> Candidates | None:
        """A single basis that covers every term, if there is one within the budget."""
        paulis = self._terms.paulis
        if len(paulis) > _MOST_TERMS_IN_ONE_BASIS or not all(
            _commutes_with_all(paulis, term) for term in range(len(paulis))
        ):
            return None
        found = self.for_any_state()
        whole = np.flatnonzero(found.cover.sizes == len(paulis))
        if not len(whole):
            return None
        best = whole[[found.bases[whole].gate_counts().argmin()]]
        return Candidates.of(self._terms, found.bases[best], np.ones(1))

    def _pools(self) -> list[_Pool]:
        return [*self._for_states, *filter(None, [self._for_any_state])]

    def _search(self, model: FactorModel, axes: Paulis | None) -> _Pool:
        bases, shares = search_entangled_bases(
            self._terms, model, self._budget, axes, self._progress
        )
        found = self._product.joined(self._terms, bases, _WEIGHT_OF_FOUND_BASES * shares)
        found = found.with_known_cover(self._product.bases[self._product.smallest_cover])
        return self._with_cover(_Pool(model, found))

    def _with_cover(self, pool: _Pool) -> _Pool:
        if self._cover is None:
            return pool
        return _Pool(pool.made_for, pool.candidates.with_spare_cover(self._terms, self._cover))


def _commutes_with_all(paulis: Paulis, term: int) -> bool:
    clashes = (paulis.x & paulis.z[term]) ^ (paulis.z & paulis.x[term])
    parities = np.unpackbits(np.bitwise_xor.reduce(clashes, axis=1).view(np.uint8))
    return not (parities.reshape(len(paulis), -1).sum(axis=1) % 2).any()
