"""Gathers the parameter sets of a pub into its result."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from ..paulis._strings import Paulis
from ._pubs import ParameterSet, Pub
from ._task import Task


class PubTally:
    def __init__(self, pub: Pub, keep_outcomes: bool) -> None:
        self.pub = pub
        self.shots = self.finished_sets = self._bases = self._rounds = 0
        self._values = pub.offsets.astype(float).ravel()
        self._errors, self._bias_bounds = np.zeros((2, pub.offsets.size))
        self._kept: dict[str, list[Any]] = {"outcomes": [], "plans": []} if keep_outcomes else {}

    def add(self, parameters: ParameterSet, task: Task) -> None:
        places, rows = parameters.places, parameters.observables
        self._values[places] += np.array([one.value for one in task.estimates])[rows]
        self._errors[places] = np.sqrt([one.variance for one in task.estimates])[rows]
        self._bias_bounds[places] = task.bias_bounds[rows]
        bases, _ = Paulis.concatenate([plan._bases for plan in task.plans]).unique()
        self.shots += task.shots
        self.finished_sets += 1
        self._bases, self._rounds = max(self._bases, len(bases)), max(self._rounds, len(task.plans))
        if self._kept:
            self._kept["outcomes"].append(task.outcomes())
            self._kept["plans"].append(task.plans)

    def result(self) -> PubResult:
        shape = self.pub.offsets.shape
        data = DataBin(
            evs=self._values.reshape(shape), stds=self._errors.reshape(shape), shape=shape
        )
        metadata = {
            "target_precision": self.pub.precision,
            "shots": self.shots,
            "num_bases": self._bases,
            "rounds": self._rounds,
            "bias_bound": self._bias_bounds.reshape(shape)
            if shape
            else float(self._bias_bounds[0]),
            "circuit_metadata": self.pub.circuit_metadata,
        }
        return PubResult(data, metadata | self._kept)
