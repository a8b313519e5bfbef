"""Gathers the parameter sets of a pub into its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import DataBin, PubResult

from .._outcomes import Outcomes, outcomes_of
from ..paulis import Bases, Floats
from ..planning import Plan, Progress
from ..statistics import ExtrapolatedEstimate, Measurement
from ._curve_results import CurveTally
from ._pubs import ParameterSet, Pub
from ._resilience import Resilience


class Cost(NamedTuple):
    """What one parameter set took."""

    shots: int
    bases: int
    rounds: int


class PubTally:
    """The values, errors and costs of one pub, as its parameter sets finish."""

    def __init__(self, pub: Pub, keep_outcomes: bool, resilience: Resilience) -> None:
        self.pub = pub
        self.shots = self.jobs = self.finished_sets = self._bases = self._rounds = 0
        self.billed_seconds = 0.0  # NaN where the rates are not known
        self._curves = CurveTally(pub.offsets, resilience) if resilience.extrapolation else None
        self._values = pub.offsets.astype(float).ravel()
        self._errors, self._bias_bounds = np.zeros((2, pub.offsets.size))
        self._kept: dict[str, list[Any]] = {"outcomes": [], "plans": []} if keep_outcomes else {}

    def add(self, parameters: ParameterSet, progress: Progress) -> None:
        estimate, designs = progress.estimate, [one.design for one in progress.rounds]
        bases, _ = Bases.concatenate([design.bases for design in designs]).unique()
        cost = Cost(progress.shots, len(bases), len(designs))
        self.add_values(parameters, estimate.values, np.sqrt(estimate.variances), cost)
        self._bias_bounds[parameters.places] = estimate.bias_bounds[parameters.observables]
        if self._curves is not None and isinstance(estimate, ExtrapolatedEstimate):
            self._curves.add(parameters, estimate)
        if self._kept:
            self._kept["outcomes"].append(outcomes_so_far(progress))
            self._kept["plans"].append([Plan(design) for design in designs])

    def add_values(
        self, parameters: ParameterSet, values: Floats, errors: Floats, cost: Cost
    ) -> None:
        """(observables,) each, without the multiple of the identity."""
        self._values[parameters.places] += values[parameters.observables]
        self._errors[parameters.places] = errors[parameters.observables]
        self.shots += cost.shots
        self.finished_sets += 1
        self._bases, self._rounds = max(self._bases, cost.bases), max(self._rounds, cost.rounds)

    def projected_shots(self, totals: Sequence[float]) -> int:
        """Those of the whole pub, if the sets under way take these and all others as many."""
        return round(
            (self.shots + sum(totals)) * len(self.pub.sets) / (self.finished_sets + len(totals))
        )

    def result(self) -> PubResult:
        shape = self.pub.offsets.shape
        fields = {"evs": self._values.reshape(shape), "stds": self._errors.reshape(shape)}
        data = DataBin(
            **fields, **(self._curves.fields(self._values) if self._curves else {}), shape=shape
        )
        metadata = {
            "target_precision": self.pub.precision,
            "shots": self.shots,
            "num_bases": self._bases,
            "rounds": self._rounds,
            "jobs": self.jobs,
            "billed_seconds": None if math.isnan(self.billed_seconds) else self.billed_seconds,
            "bias_bound": self._bias_bounds.reshape(shape)
            if shape
            else float(self._bias_bounds[0]),
            "mitigation": list(self.pub.mitigation),
            "circuit_metadata": self.pub.circuit_metadata,
        }
        if self._curves is not None:
            metadata["resilience"] = {"zne": self._curves.metadata()}
        return PubResult(data, metadata | self._kept)


Member = tuple[PubTally, ParameterSet]


def outcomes_so_far(progress: Progress, cut_short: Measurement | None = None) -> Outcomes:
    """The shots of the finished rounds, and those of one that did not finish."""
    measurements = [one.measurement for one in progress.rounds]
    weights = [one.fold_weights for one in progress.rounds]
    if cut_short is not None:
        measurements, weights = [*measurements, cut_short], [*weights, (1.0, 1.0)]
    terms = progress.planner.terms
    return outcomes_of(
        measurements, weights, terms.qubits, terms.num_qubits, progress.goal.extrapolation
    )
