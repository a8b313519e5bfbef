"""The twirling that IBM's sampler does itself."""

from __future__ import annotations

import math
from typing import Any

from .._experiment import Twirling
from ._probing import is_from_ibm, with_own_options

_USUAL_SHOTS = 64  # of a randomisation, when IBM's sampler chooses, in rows of up to 2,048 shots
_USUAL_COUNT = 32  # of randomisations, in longer rows
MOST_SHOTS_OF_USUAL_ROW = _USUAL_COUNT * _USUAL_SHOTS


def twirling_of(sampler: Any) -> Twirling | None:
    """None unless the sampler twirls gates or measurements."""
    options = _options_of(sampler)
    if not any(getattr(options, name, None) is True for name in ("enable_gates", "enable_measure")):
        return None
    chosen = (
        getattr(options, one, None) for one in ("num_randomizations", "shots_per_randomization")
    )
    twirling = Twirling(*(number if isinstance(number, int) else None for number in chosen))
    # A sampler that only passes on the options of IBM's cannot be told what "auto" is to be.
    return (
        twirling if is_from_ibm(sampler) or twirling != Twirling() else Twirling(shots=_USUAL_SHOTS)
    )


def with_twirl_shots(sampler: Any, shots: int, row_shots: int) -> Any:
    """A copy that takes this many shots a randomisation, if the user left both numbers open."""
    twirling = twirling_of(sampler)
    if twirling is None or not is_from_ibm(sampler):
        return sampler
    if not shots:  # A plan of format 1 or 2, whose rows the sampler would round up.
        most = twirling.shots or math.ceil(row_shots / (twirling.randomisations or _USUAL_COUNT))
        divisor = next(one for one in range(most, 0, -1) if row_shots % one == 0)
        return _with_options(sampler, num_randomizations="auto", shots_per_randomization=divisor)
    if twirling != Twirling():
        return sampler
    return _with_options(sampler, shots_per_randomization=shots)


def with_gate_twirling(sampler: Any) -> Any:
    """A copy of IBM's sampler that twirls gates, unless the user has turned that off."""
    is_open = not isinstance(_options_of(sampler).enable_gates, bool)
    return _with_options(sampler, enable_gates=True) if is_open else sampler


def twirls_gates(sampler: Any) -> bool:
    return getattr(_options_of(sampler), "enable_gates", None) is True


def twirls_cliffords_only(sampler: Any) -> bool:
    return twirls_gates(sampler) and getattr(_options_of(sampler), "group", None) != "local_pauli"


def _options_of(sampler: Any) -> Any:
    return getattr(getattr(sampler, "options", None), "twirling", None)


def _with_options(sampler: Any, **values: Any) -> Any:
    twin = with_own_options(sampler)
    for name, value in values.items():
        setattr(twin.options.twirling, name, value)
    return twin
