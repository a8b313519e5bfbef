"""Shots from a BaseSamplerV2, IBM's included."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.transpiler import TranspilerError
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .._experiment import RowLimits, Twirling
from ..paulis import pack
from ._aer import AerSettings
from ._binding import BOUND_UNDER_TWIRLING, SAFELY_BOUND, Binder, Pub
from ._couplers import Couplers
from ._folding import GateTreatment
from ._limits import least_shots, limits_of
from ._probing import backend_of, device_target, gates_of, is_from_ibm, is_simulator
from ._seeds import RepeatDetector, reseeded
from ._service import Bits, Part, Service
from ._template import register_name
from ._twirling import MOST_SHOTS_OF_USUAL_ROW, twirling_of, with_twirl_shots


class SamplerService(Service):
    """Runs a job's rows as the parameter rows of a few pubs, where the sampler gains by that."""

    def __init__(
        self,
        sampler: BaseSamplerV2,
        shots_per_job: int,
        couplers: Couplers,
        treatment: GateTreatment,
        repeats: RepeatDetector,
    ) -> None:
        self._sampler, self._shots_per_job, self._repeats = sampler, shots_per_job, repeats
        self._backend = backend_of(sampler)
        self.target = device_target(self._backend)
        free = BOUND_UNDER_TWIRLING if twirling_of(sampler) else SAFELY_BOUND
        gates = gates_of(self._backend, sampler)
        self._binder = Binder(gates, self.target, couplers, treatment, free)

    def row_limits(self) -> RowLimits:
        ibm, own = is_from_ibm(self._sampler), twirling_of(self._sampler)
        limits = limits_of(self._backend, self._shots_per_job, own, row_is_circuit=not ibm)
        if self._binder.treatment.varies_by_row:  # Then all randomisations of a row share an error.
            limits = replace(limits, twirling=Twirling(randomisations=1))
        if own is None or ibm:
            return limits
        most = max(min(limits.most_shots, MOST_SHOTS_OF_USUAL_ROW), limits.step)
        return replace(limits, most_shots=most)

    def submit(self, parts: Sequence[Part], seed: int) -> Any:
        rng = np.random.default_rng([seed, 2])
        pubs = [pub for part in parts for pub in self._pubs(part, rng)]
        shots = max(int(parts[0].shots[0]), least_shots(self._backend))
        sampler = reseeded(self._sampler, seed, len(pubs))
        sampler = with_twirl_shots(sampler, parts[0].twirl_shots, shots)
        return sampler.run(pubs, shots=shots)

    def read(self, result: Any, parts: Sequence[Part]) -> list[Bits]:
        found, pub_results = [], iter(result)
        for part in parts:
            name, shots, bits = register_name(part.circuit), list[int](), []
            while len(shots) < len(part.shots):
                pub_result = next(pub_results, None)
                array = _bit_array(pub_result, name, len(part.shots) - len(shots))
                self._warn_of_hidden_twirling(pub_result)
                low_first = array.array.reshape(-1, array.array.shape[-1])[:, ::-1]
                ours = np.unpackbits(low_first, axis=1, count=len(part.qubits), bitorder="little")
                bits.append(pack(ours))
                self._repeats.watch(bits[-1].reshape(array.size, array.num_shots, -1))
                shots += [array.num_shots] * array.size
            found.append((np.array(shots), np.concatenate(bits)))
        return found

    def find(self, job_id: str) -> Any:
        if is_from_ibm(self._sampler) and not is_simulator(self._backend):
            return self._sampler.backend().service.job(job_id)
        return None

    def _pubs(self, part: Part, rng: np.random.Generator) -> list[Pub]:
        """Templates, unless their two pulses a qubit would add noise that we can avoid."""
        aer = AerSettings.of(self._backend, self._sampler)
        one_a_row = isinstance(self._sampler, BackendSamplerV2) or (
            isinstance(self._sampler, AerSampler) and aer is not None and not aer.has_ideal_template
        )
        if not one_a_row and not self._binder.treatment.twirls:
            with contextlib.suppress(TranspilerError):  # The gates may allow no free rotation.
                return self._binder.templates(part)
        return [(circuit, np.zeros((1, 0))) for circuit in self._binder.circuits(part, rng)]

    def _warn_of_hidden_twirling(self, pub_result: Any) -> None:
        metadata = getattr(pub_result, "metadata", None) or {}
        if "num_randomizations" in metadata and twirling_of(self._sampler) is None:
            warnings.warn(
                "The sampler twirls, but its options do not say so, and under coherent errors the "
                "error bars are too small. Pass IBM's sampler itself, or expose its options.",
                RuntimeWarning,
                stacklevel=1,
            )


def _bit_array(pub_result: Any, register: str, most_rows: int) -> Any:
    array = None if pub_result is None else pub_result.data[register]
    if not hasattr(array, "num_shots") or not 0 < getattr(array, "size", 0) <= most_rows:
        raise TypeError(
            "The sampler must return one BitArray row for each row of parameters. "
            "With IBM's, leave execution.meas_type at 'classified'."
        )
    return array
