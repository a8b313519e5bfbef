"""What planning keeps of one set of observables: the candidate bases, and how to model a state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..paulis import Bases, Floats, Matrix, Terms, scaled, squared_norms
from ..schemes import Scheme, best_scheme_of_few, likeliest_bases, scheme_of_bases
from ..statistics import Readings
from ..training import Settings, train_terms
from ._allocator import Allocator
from ._candidates import Candidates
from ._caution import margins, surcharges, without_caution
from ._covariance import Covariance
from ._entangled_pools import EntangledPools
from ._forecast import Allocation, ShotForecast
from ._gate_budget import GateBudget
from ._greedy import shots_leaving_terms_out
from ._least_squares import affords_correlations, least_squares_for
from ._round import FinishedRound
from ._state_model import StateModel
from ._variance_model import VarianceModel

# Bases made for the state save a few percent, which repays their training only on large budgets.
_SHOTS_WORTH_MORE_BASES = 1e6
_MISMATCH_WORTH_MORE_BASES = 1.15
_TOLERANCE_OF_MORE_BASES = 0.03  # They are only candidates, so their training may stop early.
_WEIGHT_OF_MORE_BASES = 3  # against 1 for the scheme's own, as a start for the shares
_LEAST_TERM_VARIANCE = 0.005  # Keeps the terms that look certain in that training.
_DRIFT_RIDGE = 0.001  # Added to what one call passes on to the next, whose state has moved.
# With gates no one ridge suits all loops. It grows after a warm call that took a second round,
# and decays slowly, so that few calls do.
_DRIFT_RANGE_WITH_GATES = (0.0003, 0.02)
_DRIFT_GROWTH = 4
_DRIFT_DECAY = 0.96
# A multiplicative update cannot lift a share from zero, so every start keeps some of each basis.
_EVEN_PART_OF_START = 1e-4
_LAST_ROUNDS_PART_OF_START = 0.7


class Planner:
    """Made once for a set of observables and kept. It holds nothing of any one run.

    Args:
        terms: The observables.
        scheme: Gives the candidates. Without one, it is trained, and bases may be added later.
        training: How to train.
        max_bases: A cap on the candidates.
        allow_gaps: Whether the scheme or the cap may leave terms uncovered.
        gate_budget: For entangled bases, which are searched for and added to the scheme's.
    """

    def __init__(
        self,
        terms: Terms,
        scheme: Scheme | None,
        training: Settings,
        *,
        max_bases: int | None = None,
        allow_gaps: bool = False,
        gate_budget: GateBudget | None = None,
    ) -> None:
        self.terms, self._training = terms, training
        self._gate_budget = gate_budget if gate_budget and gate_budget.allows_gates else None
        # A device that the user has named is used, and so checked.
        listed = best_scheme_of_few(terms) if scheme is None and training.device == "auto" else None
        self._may_add_bases = scheme is None and max_bases is None and listed is None
        self.scheme = scheme or listed or train_terms(terms, training)
        rng = np.random.default_rng(training.seed)
        self.candidates = Candidates.of_scheme(self.scheme, terms, rng, allow_gaps=allow_gaps)
        if scheme is None:
            self.candidates = self.candidates.with_small_cover(terms)
        self._entangled: EntangledPools | None = None
        if self._gate_budget is not None:
            self._add_gates(self._gate_budget, is_capped=max_bases is not None)
        if max_bases is not None and max_bases < len(self.candidates.bases):
            self._cap_bases(max_bases, allow_gaps)
        self._for_state: tuple[Floats, Candidates] | None = None

    @property
    def least_shots(self) -> int:
        """The fewest that we know to cover every term."""
        least = int(self.candidates.smallest_cover.sum())
        return min(least, self._entangled.least_shots) if self._entangled else least

    @property
    def entries(self) -> int:
        """The (basis, term) pairs that it holds, which take most of its memory."""
        return self.candidates.cover.num_entries + (
            self._entangled.entries if self._entangled else 0
        )

    @property
    def searches_bases(self) -> bool:
        """Whether a forecast may take a search for entangled bases."""
        return self._entangled is not None

    def seek_smaller_cover(self, shots: int) -> None:
        """If these shots are hardly enough for product bases, `least_shots` counts on gates."""
        if self._entangled and shots < 2 * self.candidates.smallest_cover.sum() + 2:
            self._entangled.count_on_smallest_cover()

    def prior(self, bloch: Floats | None) -> VarianceModel:
        """The model of the average state, or of a product state with these Bloch vectors."""
        state = None if bloch is None else StateModel.of_product_state(bloch, self.terms.paulis)
        return VarianceModel.before_any_shot(self.terms, self.covariance(state), state)

    def model_after(
        self,
        earlier: VarianceModel,
        shots: Sequence[Readings],
        rounds: Sequence[FinishedRound],
        *,
        may_drift: bool,
    ) -> VarianceModel:
        """The model that the last round leaves, with the state learnt from `shots` if any."""
        state = StateModel.of_shots(shots, self.terms) if shots else None
        has_gates, last = self._gate_budget is not None, rounds[-1]
        if state and may_drift and not has_gates:
            state = state.drifted(_DRIFT_RIDGE)
        covariance = self.covariance(state)
        model = earlier.after(last.design, last.readings, last.own_estimate, covariance, state)
        if state and may_drift and has_gates:
            # Gates leave so little variance that the drift would skew the seen-to-expected ratio.
            factor = _DRIFT_GROWTH if len(rounds) > 1 else _DRIFT_DECAY
            drift = float(np.clip(factor * earlier.drift, *_DRIFT_RANGE_WITH_GATES))
            state = state.drifted(drift)
            model = replace(
                model, covariance=self.covariance(state), state_model=state, drift=drift
            )
        return model

    def covariance(self, state_model: StateModel | None) -> Covariance:
        """The terms' covariance in a modelled state, in as much detail as their number allows."""
        if state_model is None:
            return Covariance.of_average_state(len(self.terms))
        if affords_correlations(self.terms, self.candidates):
            return Covariance.correlated(
                state_model,
                self.terms.paulis,
                self.terms.sizes(),
                with_gates=self._gate_budget is not None,
            )
        return Covariance.independent(state_model)

    def forecast(
        self,
        model: VarianceModel,
        remaining: Matrix,
        target_variances: Floats | None,
        *,
        calibrated: bool = False,
        as_trained: bool = False,
        search: bool = True,
        train: bool = True,
    ) -> ShotForecast:
        """The best shares of the shots, and how many it takes to estimate `remaining`.

        Args:
            model: What is assumed of the state and the device.
            remaining: (observables, terms) the coefficients to estimate.
            target_variances: (observables,) None asks only for the shares.
            calibrated: Whether a readout calibration takes shots too.
            as_trained: Keep the scheme's own shares.
            search: False leaves out the entangled bases that take a search.
            train: False leaves out more training, and any search but the first.
        """
        coefficients = scaled(remaining, 1 / model.readout)
        targets = np.ones(remaining.shape[0]) if target_variances is None else target_variances
        scales, targets = squared_norms(remaining) / targets, targets / model.variance_ratios
        candidates = self.candidates
        if self._entangled is not None:
            candidates = self._entangled.for_state(model, may_pause=train) if search else candidates
        elif target_variances is not None and train:
            candidates = self._candidates_for(model.covariance, coefficients, targets)
        start = candidates.shares + _EVEN_PART_OF_START / len(candidates.shares)
        ratios: Floats = np.ones(len(start))
        if model.state_model and (last := model.last_round):
            earlier, part = (
                candidates.carry_over(last.bases, last.shares, 0),
                _LAST_ROUNDS_PART_OF_START,
            )
            start = (1 - part) * start + part * earlier
            ratios = candidates.carry_over(last.bases, last.variance_ratios, 1)
        charges, factors = self._caution(candidates, model)
        least_squares = least_squares_for(model.covariance, candidates, ratios * factors, charges)
        allocator = Allocator(candidates, least_squares, coefficients, targets)
        optimum = allocator.as_given(candidates.shares) if as_trained else allocator.shares(start)
        if charges is not None:
            allocator, optimum = without_caution(allocator, optimum, model, ratios)
        return ShotForecast.of(allocator, optimum, model, scales, calibrated=calibrated)

    def drawn(self, forecast: ShotForecast, shots: int, rng: np.random.Generator) -> Allocation:
        """The paper's way: every shot draws its basis independently."""
        candidates = Candidates.drawn(self.scheme, self.terms, shots, rng)
        if not len(candidates.bases):
            raise ValueError(f"None of {shots} drawn bases covers any term; spend more shots.")
        term_means = least_squares_for(self.covariance(None), candidates)
        counts = np.rint(candidates.shares * shots).astype(np.int64)
        return Allocation(candidates, term_means, forecast.allocator.coefficients, counts)

    def _caution(
        self, candidates: Candidates, model: VarianceModel
    ) -> tuple[Floats | None, Floats]:
        """Surcharges and margins. The largest problems cannot afford the weights that they need."""
        budget = self._gate_budget
        if budget and candidates.bases.has_gates and affords_correlations(self.terms, candidates):
            return surcharges(self.terms, candidates, model, budget), margins(candidates, model)
        return None, np.ones(len(candidates.bases))

    def _add_gates(self, budget: GateBudget, *, is_capped: bool) -> None:
        """The bases are settled now if one is enough, or if a cap has to choose among them."""
        if len(self.candidates.bases) == 1 and self.candidates.covered.all():
            self._gate_budget = None
            return
        # The search covers what a scheme leaves out, so the pilot and the budget must count on it.
        self.candidates = self.candidates.without_gaps(self.terms)
        pools = EntangledPools(self.terms, self.candidates, budget, self._training.progress)
        if (single := pools.one_for_all_terms()) is not None:
            self.candidates, self._may_add_bases = single, False
        elif is_capped:
            self.candidates = pools.for_any_state()
        else:
            self._entangled = pools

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
        least_squares = least_squares_for(self.covariance(None), self.candidates)
        targets = np.ones(len(self.terms.offsets))
        allocator = Allocator(self.candidates, least_squares, self.terms.matrix, targets)
        self.candidates = self.candidates.select(allocator.best_subset(most))

    def _candidates_for(
        self, covariance: Covariance, coefficients: Matrix, targets: Floats
    ) -> Candidates:
        """With the bases that are best when each term is scaled by its standard deviation."""
        base, sizes = self.candidates, self.terms.sizes()
        if not self._may_add_bases or covariance.blocks is None:
            return base
        uncorrelated = least_squares_for(Covariance(covariance.variances), base)
        variances, _ = uncorrelated.evaluate(base.shares, coefficients, targets)
        if (variances / targets).max() < _SHOTS_WORTH_MORE_BASES:
            return base
        spreads = sizes * np.sqrt(covariance.variances + _LEAST_TERM_VARIANCE)
        for made_for, candidates in (self._for_state or (sizes, base), (sizes, base)):
            # The excess cost, were every term measured alone, of a scheme made for other sizes.
            mismatch = np.sum(spreads**2 / made_for) * made_for.sum() / spreads.sum() ** 2
            if mismatch < _MISMATCH_WORTH_MORE_BASES:
                return candidates
        width = len(self.terms.qubits)
        reweighted = Terms(
            self.terms.paulis, csr_array(spreads[None]), np.zeros(1), np.arange(width), width
        )
        start = scheme_of_bases(base.shares / base.shares.sum(), base.bases.paulis)
        settings = replace(self._training, start=start, tolerance=_TOLERANCE_OF_MORE_BASES)
        more = train_terms(reweighted, settings)
        bases, weights = Bases.product(likeliest_bases(more)), _WEIGHT_OF_MORE_BASES * more.weights
        self._for_state = spreads, base.joined(self.terms, bases, weights)
        return self._for_state[1]
