"""Plans for one set of observables. A planner is made once and kept."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..paulis._bits import Floats
from ..paulis._terms import Terms
from ..schemes._composite import CompositeScheme
from ..schemes._protocol import Scheme
from ..statistics._estimate import Readings
from ..training._settings import Settings
from ..training._train import train_terms
from ._allocation import Allocator
from ._belief import Belief
from ._candidates import Candidates
from ._covariance import Covariance
from ._greedy import shots_leaving_terms_out
from ._knowledge import Evidence, Knowledge
from ._matrices import Matrix, norms, scaled
from ._models import affords_correlations, model_of
from ._outlook import Draft, Outlook

# Bases made for the state save a few percent, which repays their training only on large budgets.
_SHOTS_WORTH_MORE_BASES = 1e6
_MISMATCH_WORTH_MORE_BASES = 1.15
_DRIFT = 0.001  # The doubt added to what one call passes on to the next.


class Planner:
    def __init__(
        self,
        terms: Terms,
        scheme: Scheme | None,
        training: Settings,
        *,
        max_bases: int | None = None,
        allow_gaps: bool = False,
    ) -> None:
        """Without a scheme, one is trained, and bases may be added to it later."""
        self.terms, self._training = terms, training
        self._may_add_bases = scheme is None and max_bases is None
        self.scheme = scheme or train_terms(terms, training)
        rng = np.random.default_rng(training.seed)
        self.candidates = Candidates.of_scheme(self.scheme, terms, rng, allow_gaps=allow_gaps)
        if scheme is None:
            self.candidates = self.candidates.with_small_cover(terms)
        if max_bases is not None and max_bases < len(self.candidates.bases):
            self._cap_bases(max_bases, allow_gaps)
        self._for_state: tuple[Floats, Candidates] | None = None

    @property
    def least_shots(self) -> int:
        """The fewest that we know to cover every term."""
        return int(self.candidates.smallest_cover.sum())

    def prior(self, bloch: Floats | None) -> Knowledge:
        """Knowledge of the average state, or of a product state with these Bloch vectors."""
        belief = None if bloch is None else Belief.of_product_state(bloch, self.terms.paulis)
        return Knowledge.before_any_shot(self.terms, self._covariance(belief), belief)

    def learn(
        self, earlier: Knowledge, evidence: Evidence, rounds: Sequence[Readings], *, for_later: bool
    ) -> Knowledge:
        """With no rounds, only the size of the variance is learnt, not the state."""
        belief = (
            Belief.of_shots(rounds, self.terms, _DRIFT if for_later else 0.0) if rounds else None
        )
        return evidence.applied_to(earlier, self._covariance(belief), belief)

    def outlook(
        self,
        knowledge: Knowledge,
        wanted: Matrix,
        allowance: Floats | None,
        *,
        calibrated: bool = False,
        as_trained: bool = False,
    ) -> Outlook:
        """What it takes to estimate `wanted` to these variances; None asks only for the shares."""
        targets = scaled(wanted, 1 / knowledge.readout)
        limits = np.ones(len(knowledge.noisiness)) if allowance is None else allowance
        scales, limits = norms(wanted) / limits, limits / knowledge.noisiness
        candidates = self.candidates
        if allowance is not None:
            candidates = self._candidates_for(knowledge, targets, limits)
        start = candidates.shares + 1e-4 / len(candidates.shares)
        noisiness: Floats = np.ones(len(start))
        if knowledge.belief and (last := knowledge.last_round):
            start = 0.3 * start + 0.7 * candidates.carry_over(last.bases, last.shares, 0)
            noisiness = candidates.carry_over(last.bases, last.noisiness, 1)
        model = model_of(knowledge.covariance, candidates, noisiness)
        allocator = Allocator(candidates, model, targets, limits)
        optimum = allocator.as_given(candidates.shares) if as_trained else allocator.shares(start)
        return Outlook.of(allocator, optimum, knowledge, scales, calibrated=calibrated)

    def drawn(self, outlook: Outlook, shots: int, rng: np.random.Generator) -> Draft:
        """The paper's way: every shot draws its basis independently."""
        candidates = Candidates.drawn(self.scheme, self.terms, shots, rng)
        if not len(candidates.bases):
            raise ValueError(f"None of {shots} drawn bases covers any term; spend more shots.")
        model = model_of(Covariance.of_average_state(len(self.terms)), candidates, np.ones(0))
        counts = np.rint(candidates.shares * shots).astype(np.int64)
        return Draft(candidates, model, outlook.allocator.targets, counts)

    def _covariance(self, belief: Belief | None) -> Covariance:
        if belief is None:
            return Covariance.of_average_state(len(self.terms))
        if affords_correlations(self.terms, self.candidates):
            return Covariance.correlated(belief, self.terms.paulis, self.terms.sizes())
        return Covariance.independent(belief)

    def _cap_bases(self, most: int, allow_gaps: bool) -> None:
        if most < self.least_shots and not allow_gaps:
            raise ValueError(
                f"max_bases={most} cannot cover every term; that takes {self.least_shots} bases. "
                "Raise max_bases, or set allow_bias=True to leave terms out."
            )
        if most < self.least_shots:
            sizes = self.terms.sizes()
            shots = shots_leaving_terms_out(self.candidates.cover, sizes, 0 * sizes, most)
            self.candidates = self.candidates.select(np.flatnonzero(shots))
            return
        model = model_of(self._covariance(None), self.candidates, np.ones(0))
        allocator = Allocator(
            self.candidates, model, self.terms.matrix, np.ones(len(self.terms.offsets))
        )
        self.candidates = self.candidates.select(allocator.best_subset(most))

    def _candidates_for(self, knowledge: Knowledge, targets: Matrix, limits: Floats) -> Candidates:
        """With the bases that are best when each term is scaled by its standard deviation."""
        base, sizes = self.candidates, self.terms.sizes()
        if not self._may_add_bases or knowledge.covariance.blocks is None:
            return base
        variances = knowledge.covariance.variances
        rough, _ = model_of(Covariance(variances), base, np.ones(0)).evaluate(
            base.shares, targets, limits
        )
        if (rough / limits).max() < _SHOTS_WORTH_MORE_BASES:
            return base
        spreads = sizes * np.sqrt(variances + 0.005)
        for made_for, candidates in (self._for_state or (sizes, base), (sizes, base)):
            # The excess cost, were every term measured alone, of a scheme made for other sizes.
            mismatch = np.sum(spreads**2 / made_for) * made_for.sum() / spreads.sum() ** 2
            if mismatch < _MISMATCH_WORTH_MORE_BASES:
                return candidates
        reweighted = Terms(
            self.terms.paulis,
            csr_array(spreads[None]),
            np.zeros(1),
            np.arange(len(self.terms.qubits)),
            len(self.terms.qubits),
        )
        start = CompositeScheme._of_bases(base.shares / base.shares.sum(), base.bases)
        extra = train_terms(reweighted, replace(self._training, start=start, tolerance=0.03))
        self._for_state = (
            spreads,
            base.joined(self.terms, extra._likeliest_bases(), 3 * extra.weights),
        )
        return self._for_state[1]
