"""What `resilience_level` and IBM's group `resilience` ask for, with IBM's defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..statistics import Extrapolation

_NOISE_FACTORS = (1, 3, 5)
_EXTRAPOLATORS = ("exponential", "linear")
_NO_PEC = (
    "Probabilistic error cancellation and learnt noise are left to IBM's estimator. Here, "
    "resilience_level=2 mitigates gate error by extrapolation."
)
# What to do in place of each option of `resilience` that is refused.
_INSTEAD = {
    "pec_mitigation": _NO_PEC,
    "pec": _NO_PEC,
    "layer_noise_model": _NO_PEC,
    "layer_noise_learning": _NO_PEC,
    "measure_noise_learning": "The calibration is sized by the precision, or by default_shots.",
}


@dataclass(frozen=True)
class Resilience:
    """The techniques of a run. An option of the group wins over the level, as with IBM."""

    corrects_readout: bool
    twirls_gates: bool = False
    extrapolation: Extrapolation | None = None
    amplifier: str = "gate_folding"
    evaluation_points: tuple[float, ...] = ()  # the noise factors at which the fits are reported

    @classmethod
    def of(cls, level: int, group: Mapping[str, Any]) -> Resilience:
        """`group` holds the options that differ from their defaults."""
        for name, value in group.items():
            if name not in ("measure_mitigation", "zne_mitigation", "zne") and value is not False:
                instead = _INSTEAD.get(name, "For that, use IBM's estimator.")
                raise ValueError(f"The option resilience.{name} is not supported. {instead}")
        readout, zne = group.get("measure_mitigation", level > 0), group.get("zne", {})
        if (amplifier := zne.get("amplifier", "gate_folding")) == "pea":
            raise ValueError(
                'resilience.zne.amplifier="pea", which amplifies learnt noise, is not supported. '
                'Use "gate_folding", or IBM\'s estimator.'
            )
        if not group.get("zne_mitigation", level == 2):
            return cls(readout, level == 2)
        factors = tuple(map(float, zne.get("noise_factors", _NOISE_FACTORS)))
        names = zne.get("extrapolator", _EXTRAPOLATORS)
        extrapolation = Extrapolation(factors, (names,) if isinstance(names, str) else tuple(names))
        points = tuple(map(float, zne.get("extrapolated_noise_factors", (0, *factors))))
        return cls(readout, level == 2, extrapolation, amplifier, points)

    @property
    def mitigates_gates(self) -> bool:
        return self.twirls_gates or self.extrapolation is not None

    @property
    def noise_factors(self) -> tuple[float, ...]:
        """Empty without extrapolation."""
        return self.extrapolation.noise_factors if self.extrapolation else ()
