"""Where a run's shots come from: picks the service for each circuit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from ..paulis import Bases, Floats, Ints
from ._aer import AerSettings
from ._backend import BackendService
from ._circuits import (
    check_finite,
    check_fits,
    check_no_final_measurements,
    has_only,
    is_pure,
    without_metadata,
)
from ._couplers import Couplers, Pair
from ._entanglers import NativeRows
from ._folding import GateTreatment
from ._lowering import GateSet, aer_gates
from ._probing import (
    backend_of,
    check_classified,
    device_target,
    gates_of,
    is_from_ibm,
    is_simulator,
)
from ._rotations import paulis_on
from ._sampler import SamplerService
from ._seeds import RepeatDetector
from ._service import Service
from ._simulation import SimulationService, can_simulate_once
from ._simulator import Simulator, check_has_exact_value
from ._template import Template, check_measurable
from ._twirling import twirls_cliffords_only, twirls_gates, with_gate_twirling

_USUAL_DELAY_BETWEEN_SHOTS = 250e-6


@dataclass(frozen=True, eq=False)
class Host:
    """The user's backend or sampler. With a sampler, `backend` is the one behind it, if known."""

    backend: BackendV2 | None
    sampler: BaseSamplerV2 | None
    repeats: RepeatDetector = field(default_factory=RepeatDetector)
    drops_final_measurements: bool = False  # as IBM's estimator does; otherwise they are refused
    treatment: GateTreatment = field(default_factory=GateTreatment)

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

    @property
    def is_ibms(self) -> bool:
        """Whether jobs go to one of IBM's devices, or to a stand-in for one."""
        return is_from_ibm(self.sampler) or is_from_ibm(self.backend)

    def treating_gates(
        self, noise_factors: tuple[float, ...], amplifier: str, *, twirled: bool
    ) -> Host:
        """A host that folds gates to these factors. IBM's sampler twirls them, or else we do."""
        by_ibm = is_from_ibm(self.sampler)
        may_compile = not self.is_ibms and not is_simulator(self.backend)
        own_twirl = twirled and not by_ibm and not twirls_gates(self.sampler)
        return replace(
            self,
            sampler=with_gate_twirling(self.sampler) if twirled and by_ibm else self.sampler,
            treatment=GateTreatment(noise_factors, amplifier, own_twirl, may_compile),
        )

    def prepare(self, circuit: QuantumCircuit, values: Floats, qubits: Ints) -> QuantumCircuit:
        """A private copy that can run here; `values` is (parameter sets, parameters)."""
        check_classified(self.backend, self.sampler)
        aer = AerSettings.of(self.backend, self.sampler)
        if self.drops_final_measurements and "measure" in circuit.count_ops():
            circuit = circuit.remove_final_measurements(inplace=False)
        if (target := device_target(self.backend)) is not None:
            if aer is None:
                self._check_on_device(circuit, values, qubits, target)
            else:
                self._check_on_aer(circuit, values, qubits, target, aer)
        # What one of Aer's methods lacks is replaced later, when the method is known.
        gates = aer_gates(noisy=aer.noisy) if aer else gates_of(self.backend, self.sampler)
        ready = without_metadata(lowered := gates.lower(circuit))
        # A gate that has a definition only once bound shows its faults only then.
        is_complete = lowered is circuit or gates.accepts(ready)
        example = ready if is_complete or not len(values) else gates.bind(ready, values[0])
        check_finite(example)
        check_no_final_measurements(example, qubits)
        if isinstance(self.sampler, StatevectorSampler) and not is_pure(example):
            raise ValueError(
                "StatevectorSampler cannot run measurements, control flow, noise, or a reset or "
                "initialize of a qubit in use. Leave out the sampler to run them on Aer."
            )
        if self.treatment.changes_gates and not self.simulates_once(ready):
            self.treatment.check(example, needs_cliffords=twirls_cliffords_only(self.sampler))
        if aer is not None:
            aer.warn_if_approximate(aer.method, circuit.num_qubits)
        return ready

    def mitigation(self) -> list[str]:
        """What is done to the circuits against noise, here or by IBM's sampler."""
        extrapolated = ["zero_noise_extrapolation"] if self.treatment.noise_factors else []
        if not is_from_ibm(self.sampler):
            twirled = self.treatment.twirls or twirls_gates(self.sampler)
            return (["gate_twirling"] if twirled else []) + extrapolated
        options = getattr(self.sampler, "options", None)
        settings = {
            "measurement_twirling": ("twirling", "enable_measure"),
            "gate_twirling": ("twirling", "enable_gates"),
            "dynamical_decoupling": ("dynamical_decoupling", "enable"),
        }
        return [
            name
            for name, (group, switch) in settings.items()
            if getattr(getattr(options, group, None), switch, None) is True
        ] + extrapolated

    def simulates_once(self, circuit: QuantumCircuit) -> bool:
        return self.sampler is None and can_simulate_once(circuit, self.backend)

    def simulator(self) -> Simulator:
        """What gives this host's states. Only a noiseless simulator has any."""
        aer = AerSettings.of(self.backend, self.sampler)
        if isinstance(self.sampler, StatevectorSampler) or isinstance(self.backend, BasicSimulator):
            aer = AerSettings.of(AerSimulator())
        if aer is None or not aer.is_noiseless:
            raise ValueError(
                f"Precision 0 asks for an exact value, which only a noiseless simulator gives, "
                f"and {self.name} is none. Ask for a precision above 0, or use CLBCSEstimator()."
            )
        if aer.method in ("unitary", "superop"):
            raise ValueError(
                f"Precision 0 needs a state, and the simulator's method={aer.method!r} gives none. "
                "Choose method='automatic'."
            )
        return Simulator(aer)

    def check_exact(self, circuit: QuantumCircuit) -> None:
        """Refuse precision 0 where it cannot be met."""
        self.simulator()
        check_has_exact_value(circuit)

    def couplers(self, coupling_map: frozenset[Pair] | None) -> Couplers:
        return Couplers(self.backend, self.sampler, coupling_map)

    def service(self, shots_per_job: int, couplers: Couplers, *, simulated: bool) -> Service:
        if self.sampler is not None:
            return SamplerService(
                self.sampler, shots_per_job, couplers, self.treatment, self.repeats
            )
        if simulated:
            return SimulationService(self.backend)
        return BackendService(self.backend, shots_per_job, couplers, self.treatment)

    def seconds_per_shot(
        self,
        circuit: QuantumCircuit,
        qubits: Ints,
        bases: Bases,
        couplers: Couplers,
        noise_factor: float = 1.0,
    ) -> float | None:
        """The circuit's duration and the pause after it, if the backend states its gate times.

        Of the bases, that with the most gates stands for all.
        """
        if (target := device_target(self.backend)) is None:
            return None
        longest = bases[bases.gate_counts().argmax(0, keepdims=True)]
        flips = np.zeros((1, len(qubits)), bool)
        steps = NativeRows.of(circuit, qubits, longest, flips, couplers, target).steps[0]
        try:
            whole = Template.of(circuit, qubits, target).circuit(steps)
            if noise_factor != 1:
                paulis, rng = paulis_on(circuit.num_qubits, target), np.random.default_rng(0)
                whole = self.treatment.applied_to(whole, noise_factor, 0, paulis, rng)
            duration = whole.estimate_duration(target)
        except QiskitError:
            return None
        execution = getattr(getattr(self.sampler, "options", None), "execution", None)
        delays = (
            getattr(execution, "rep_delay", None),
            getattr(self.backend, "default_rep_delay", None),
        )
        delay = next((one for one in delays if isinstance(one, float)), _USUAL_DELAY_BETWEEN_SHOTS)
        return float(duration + delay)

    def _check_on_aer(
        self,
        circuit: QuantumCircuit,
        values: Floats,
        qubits: Ints,
        target: Target,
        aer: AerSettings,
    ) -> None:
        """Aer holds a circuit to no coupling map, and to no gates but those of a device."""
        try:
            self._check_on_device(circuit, values, qubits, target)
        except ValueError as misfit:
            if (gates := aer.required_gates) is not None and not has_only(circuit, gates):
                raise
            check_measurable(qubits, target)
            if not aer.is_noiseless:
                warnings.warn(
                    "Aer runs this circuit, but it does not fit the simulator's target, so some "
                    f"of its gates may get no noise. {misfit}",
                    UserWarning,
                    stacklevel=1,
                )

    def _check_on_device(
        self, circuit: QuantumCircuit, values: Floats, qubits: Ints, target: Target
    ) -> None:
        gates, ibm = GateSet(None, target), is_from_ibm(self.backend) or is_from_ibm(self.sampler)
        if (borrowed := gates.first_foreign(circuit)) is None:
            check_fits(circuit, values, target, ibm=ibm)
        else:
            try:
                for row in values:
                    check_fits(gates.bind(circuit, row), np.zeros((1, 0)), target, ibm=ibm)
            except ValueError as error:
                raise ValueError(
                    f"The gate {borrowed!r} is not one of the backend's own, whatever its name, "
                    "and its definition does not fit. Decompose or rename it, since the "
                    f"transpiler goes by names too. {error}"
                ) from error
        check_measurable(qubits, target)
