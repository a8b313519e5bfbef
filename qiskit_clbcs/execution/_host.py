"""Where a run's shots come from: picks the service for each circuit."""

from __future__ import annotations

from dataclasses import dataclass, field

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from ..paulis._bits import Floats, Ints
from ._backend import BackendService
from ._circuits import check_no_final_measurements
from ._probing import backend_of, device_target, is_from_ibm, is_simulator, runnable
from ._sampler import RepeatDetector, SamplerService
from ._service import Service
from ._simulation import SimulationService, can_simulate_once
from ._template import Template

_USUAL_DELAY_BETWEEN_SHOTS = 250e-6


@dataclass(frozen=True, eq=False)
class Host:
    backend: BackendV2 | None
    sampler: BaseSamplerV2 | None
    repeats: RepeatDetector = field(default_factory=RepeatDetector)

    @classmethod
    def of(cls, backend: BackendV2 | None, sampler: BaseSamplerV2 | None) -> Host:
        if sampler is not None:
            return cls(backend_of(sampler), sampler)
        if is_from_ibm(backend) and not is_simulator(backend):
            from qiskit_ibm_runtime import SamplerV2  # IBM's devices run primitives only.

            return cls(backend, SamplerV2(mode=backend))
        return cls(backend, None)

    @property
    def name(self) -> str:
        return str(getattr(self.backend, "name", None) or type(self.sampler).__name__)

    def prepare(self, circuit: QuantumCircuit, values: Floats, qubits: Ints) -> QuantumCircuit:
        """A private copy that can run here; `values` is (parameter sets, parameters)."""
        check_no_final_measurements(circuit, qubits)
        ready = runnable(circuit, values, qubits, self.backend)
        return ready.copy() if ready is circuit else ready

    def simulates_once(self, circuit: QuantumCircuit) -> bool:
        return self.sampler is None and can_simulate_once(circuit, self.backend)

    def service(self, shots_per_job: int, *, simulated: bool) -> Service:
        if self.sampler is not None:
            return SamplerService(self.sampler, shots_per_job, self.repeats)
        if simulated:
            return SimulationService(self.backend)
        return BackendService(self.backend, shots_per_job)

    def seconds_per_shot(self, circuit: QuantumCircuit, qubits: Ints) -> float | None:
        """The circuit's duration and the pause after it, if the backend states its gate times."""
        if (target := device_target(self.backend)) is None:
            return None
        try:
            duration = Template.of(circuit, qubits, target).circuit.estimate_duration(target)
        except QiskitError:
            return None
        execution = getattr(getattr(self.sampler, "options", None), "execution", None)
        delays = (
            getattr(execution, "rep_delay", None),
            getattr(self.backend, "default_rep_delay", None),
        )
        delay = next((one for one in delays if isinstance(one, float)), _USUAL_DELAY_BETWEEN_SHOTS)
        return float(duration + delay)
