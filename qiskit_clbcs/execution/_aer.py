"""An Aer simulator's own settings, and what follows from them."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.backends.aerbackend import AerBackend

from ._lowering import GateSet, aer_gates

_WIDEST_DENSE = 24  # 256 MB of amplitudes. Wider states are tried as matrix products.
_EXACT_TRUNCATION = 1e-16  # Aer's default, which drops only rounding errors.


@dataclass(frozen=True, eq=False)
class AerSettings:
    """An Aer backend, with the options that it will really run with."""

    backend: AerBackend
    options: dict[str, Any]  # the backend's, overridden by those that a sampler passes to it

    @classmethod
    def of(cls, backend: BackendV2 | None, sampler: Any = None) -> AerSettings | None:
        """None unless the backend is one of Aer's."""
        if not isinstance(backend, AerBackend):
            return None
        own = getattr(sampler, "options", None)
        options = dict(backend.options.items()) | (getattr(own, "run_options", None) or {})
        noise = getattr(getattr(own, "simulator", None), "noise_model", None)
        if hasattr(noise, "noise_instructions"):
            options["noise_model"] = noise
        if layers := getattr(getattr(own, "simulator", None), "layer_noise_model", None):
            options["layer_noise_model"] = layers
        return cls(backend, options)

    @property
    def method(self) -> str:
        return str(self.options.get("method") or "automatic")

    @property
    def noisy(self) -> frozenset[str]:
        """The names and labels that the noise model attaches errors to."""
        return frozenset(getattr(self.options.get("noise_model"), "noise_instructions", ()))

    @property
    def is_noiseless(self) -> bool:
        noise = self.options.get("noise_model")
        is_ideal = (noise is None or noise.is_ideal()) and "layer_noise_model" not in self.options
        return isinstance(self.backend, AerSimulator) and is_ideal

    @property
    def is_plain(self) -> bool:
        """Whether nothing about the simulator asks for a statevector other than ours would be."""
        chosen = self.options.get("device") or "CPU", self.options.get("precision") or "double"
        return type(self.backend) is AerSimulator and chosen == ("CPU", "double")

    @property
    def required_gates(self) -> list[str] | None:
        """Those that Aer holds a circuit to, as it does if made from a backend or a target."""
        return None if self.backend._target is None else self.backend.configuration().basis_gates

    def noisy_qubits(self, name: str) -> Container[tuple[int, ...]]:
        """Where a gate has an error of its own. Aer's public way to ask copies every error."""
        errors = getattr(self.options.get("noise_model"), "_local_quantum_errors", {})
        return cast(Container[tuple[int, ...]], errors.get(name, ()))

    def gates(self, method: str | None = None) -> GateSet:
        """What the simulator runs as it is, with its own method or the one given."""
        gates = aer_gates(method or self.method, self.noisy)
        if self.options.get("noise_model") is not None or gates.names is None:
            return gates
        # Only without a noise model does Aer hold a circuit to its `basis_gates`.
        allowed = {*self.backend.configuration().basis_gates, "measure", "barrier", "delay"}
        return replace(gates, names=gates.names & allowed)

    @property
    def has_ideal_template(self) -> bool:
        """Whether Aer can bind the template's rz and sx to any angle, and adds no noise to them."""
        pulses = {"rz", "sx"}
        return (
            "stabilizer" not in self.method
            and self.noisy.isdisjoint(pulses)
            and pulses <= (self.gates().names or set())
        )

    def method_for(self, width: int) -> str:
        """The method that simulates once a state on `width` qubits that is not a stabilizer's."""
        if self.method != "automatic":
            return self.method
        # Matrix products do not run on a GPU, and a truncation meant for them is no reason to
        # approximate a state that fits in memory.
        fits = width <= self.backend.configuration().n_qubits
        on_gpu = self.options.get("device") == "GPU"
        if width <= _WIDEST_DENSE or on_gpu or (fits and self._truncation(width)):
            return "statevector"
        return "matrix_product_state"

    def warn_if_approximate(self, method: str, width: int) -> None:
        cause = self._truncation(width) if method == "matrix_product_state" else None
        if cause or method == "extended_stabilizer":
            warnings.warn(
                f"With {cause or f'method={method!r}'} the simulator's state may be approximate, "
                "and stds does not include that error. Remove the setting for an exact state.",
                UserWarning,
                stacklevel=1,
            )

    def _truncation(self, width: int) -> str | None:
        """The setting that can cut a matrix product on `width` qubits short, if any."""
        cap = self.options.get("matrix_product_state_max_bond_dimension")
        if cap is not None and cap < 2 ** (width // 2):
            return f"matrix_product_state_max_bond_dimension={cap}"
        threshold = self.options.get("matrix_product_state_truncation_threshold") or 0
        if threshold > _EXACT_TRUNCATION:
            return f"matrix_product_state_truncation_threshold={threshold}"
        return None


@cache
def aer_option_names() -> tuple[str, ...]:
    """What `with_aer_options` can set."""
    return (*AerSimulator._default_options(), "basis_gates", "coupling_map", "n_qubits")


def with_aer_options(backend: AerSimulator, options: dict[str, Any]) -> AerSimulator:
    """A copy with these options. A deep copy would take long over a device's noise model."""
    twin = copy.copy(backend)
    for name in ("_options", "_options_configuration", "_options_properties", "_configuration"):
        setattr(twin, name, copy.copy(getattr(backend, name)))
    twin.set_options(**options)
    if (edges := options.get("coupling_map")) is not None:  # Only Aer's constructor does this.
        twin._coupling_map = CouplingMap(edges)
    return twin
