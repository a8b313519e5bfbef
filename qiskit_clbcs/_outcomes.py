"""Kept measurements, which can be saved and used again for other observables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from . import _storage
from .mitigation import rounds_from_arrays, rounds_to_arrays
from .paulis import Bases, Cover, Ints, Terms, pack
from .statistics import (
    AT_FIXED_SHOTS,
    Extrapolation,
    FoldWeights,
    Measurement,
    extrapolated_estimate,
    pooled_estimate,
)


class Outcomes:
    """Every shot that was taken of one state. Get them with the option ``keep_outcomes``.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qiskit_clbcs import CLBCSEstimator
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0)
    >>> estimator = CLBCSEstimator(options={"keep_outcomes": True})
    >>> outcomes = estimator.run([(circuit, "ZZ")]).result()[0].metadata["outcomes"][0]
    >>> value, error = outcomes.estimate(SparsePauliOp("IZ"))
    >>> round(value, 6)
    -1.0
    """

    _measurements: tuple[Measurement, ...]  # one for each round
    _fold_weights: tuple[FoldWeights, ...]
    _qubits: Ints
    _num_qubits: int
    _extrapolation: Extrapolation | None = None
    # False if loaded from a file that did not count them: saving it again cannot vouch for more.
    _has_all_calibrations = True

    def __init__(self) -> None:
        raise TypeError("Outcomes come from a run with keep_outcomes=True, or Outcomes.load.")

    @property
    def shots(self) -> int:
        """All shots, those of calibration included."""
        return sum(one.shots for one in self._measurements)

    @property
    def bases(self) -> PauliList:
        """The distinct bases, with ``I`` on qubits that were not measured.

        For an entangled basis these are the letters after its gates, which the run's plans hold.
        """
        parts = [one.samples.bases[one.samples.shots > 0] for one in self._measurements]
        none = Bases.computational(len(self._qubits))[:0]
        distinct, _ = Bases.concatenate([none, *parts]).unique()
        return distinct.paulis.widened(self._qubits, self._num_qubits).to_pauli_list()

    def estimate(self, observable: SparsePauliOp) -> tuple[float, float]:
        """The expectation value of any observable that the bases cover, and its standard error.

        Each term gets the mean of its shots, corrected for readout and extrapolated to zero noise
        if the run was.

        Args:
            observable: On as many qubits as the circuit has.

        Returns:
            The value and its standard error.

        Raises:
            ValueError: The observable has another width, or terms that no basis covers.

        >>> from qiskit import QuantumCircuit
        >>> from qiskit_clbcs import CLBCSEstimator
        >>> estimator = CLBCSEstimator(options={"keep_outcomes": True})
        >>> result = estimator.run([(QuantumCircuit(2), "ZZ")]).result()[0]
        >>> value, error = result.metadata["outcomes"][0].estimate(SparsePauliOp("ZI", 2))
        >>> round(value, 6)
        2.0
        """
        terms = Terms.of(observable)
        if terms.num_qubits != self._num_qubits:
            raise ValueError(
                f"The outcomes are of {self._num_qubits} qubits and the observable of "
                f"{terms.num_qubits}. Use observable.apply_layout(circuit.layout)."
            )
        if not len(terms):
            return float(terms.offsets[0]), 0.0
        paulis = terms.full_width().on_qubits(self._qubits)
        unmeasured = pack(~np.isin(np.arange(self._num_qubits), self._qubits)[None])
        rounds = [one.read(Cover.of(paulis, one.samples.bases)) for one in self._measurements]
        missed = (terms.full_width().support & unmeasured).any(axis=1)
        counts = [[one.counts for one in own.at_each_factor() or [own]] for own in rounds]
        missed |= (np.sum(counts, axis=0) == 0).any(axis=0)
        if missed.any():
            raise ValueError(
                f"These outcomes do not cover {terms.describe(missed)}. Measure that observable "
                "too: put it in the same pub, so that it shares the shots."
            )
        inputs = rounds, self._fold_weights, terms.coefficients()
        if self._extrapolation is None:
            total = pooled_estimate(*inputs)
        else:
            total = extrapolated_estimate(*inputs, self._extrapolation)
        return float(terms.offsets[0] + total.value), float(total.variance(AT_FIXED_SHOTS) ** 0.5)

    def save(self, path: _storage.PathLike) -> None:
        """Write the outcomes, whole or not at all.

        Args:
            path: The file, which gets no suffix added.

        Raises:
            FileNotFoundError: Its folder does not exist.
        """
        arrays: dict[str, Any] = {"qubits": self._qubits, "num_qubits": self._num_qubits}
        arrays |= rounds_to_arrays(self._measurements, self._fold_weights, self._extrapolation)
        if not self._has_all_calibrations:
            arrays.pop("calibrated_rounds", None)
        _storage.write(path, "outcomes", arrays)

    @classmethod
    def load(cls, path: _storage.PathLike) -> Outcomes:
        """Read what :meth:`save` wrote.

        Args:
            path: The file.

        Returns:
            The outcomes.

        Raises:
            ValueError: The file is truncated, foreign, of a newer format or too large.
        """

        def build(arrays: _storage.Arrays) -> Outcomes:
            qubits, num_qubits = _storage.qubits(arrays)
            rounds, weights, extrapolation = rounds_from_arrays(arrays, len(qubits))
            outcomes = outcomes_of(rounds, weights, qubits, num_qubits, extrapolation, cls)
            outcomes._has_all_calibrations = "calibrated_rounds" in arrays
            return outcomes

        return _storage.read(path, "outcomes", build)

    def __repr__(self) -> str:
        return (
            f"<Outcomes: {self.shots:,} shots in {len(self.bases)} bases, "
            f"{len(self._qubits)} of {self._num_qubits} qubits>"
        )


def outcomes_of(
    measurements: Sequence[Measurement],
    fold_weights: Sequence[FoldWeights],
    qubits: Ints,
    num_qubits: int,
    extrapolation: Extrapolation | None = None,
    kind: type[Outcomes] = Outcomes,
) -> Outcomes:
    """The outcomes of these rounds, which measured `qubits` of a circuit of `num_qubits`."""
    outcomes = kind.__new__(kind)
    outcomes._measurements, outcomes._fold_weights = tuple(measurements), tuple(fold_weights)
    outcomes._qubits, outcomes._num_qubits = qubits, num_qubits
    outcomes._extrapolation = extrapolation
    return outcomes
