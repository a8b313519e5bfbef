"""Other estimators' names for our options."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ._names import no_such_option

_SEEDS = ("seed_simulator", "seed_estimator")  # The second is in IBM's older options.


def under_our_names(options: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The options with each alias replaced. Any other name must be one of `names`."""
    ours = {name: value for name, value in options.items() if name not in _SEEDS}
    if unknown := [name for name in ours if name not in names]:
        raise TypeError(no_such_option(unknown[0], names))
    meanings = {alias: {"seed": options[alias]} for alias in _SEEDS if alias in options}
    if "resilience_level" in ours:
        level = ours.pop("resilience_level")
        if level is not None or "readout_mitigation" not in ours:
            meanings["resilience_level"] = options_at_level(level)
    for alias, meaning in meanings.items():
        for name, value in meaning.items():
            if ours.get(name) is None:
                ours[name] = value
            elif value is not None and ours[name] != value:
                raise ValueError(
                    f"{alias}={options[alias]!r} contradicts {name}={ours[name]!r}. They are one "
                    "option, so leave one out."
                )
    return ours


def options_at_level(level: Any) -> dict[str, Any]:
    """What a `resilience_level` stands for."""
    if level not in (0, 1, 2):
        raise ValueError(f"resilience_level must be 0, 1 or 2, not {level!r}.")
    return {"readout_mitigation": bool(level > 0), "_mitigates_gates": bool(level == 2)}
