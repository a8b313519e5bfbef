"""IBM's modes and its sampler. A Batch or a Session takes no more jobs once its block is left."""

from __future__ import annotations

import copy
import sys
from dataclasses import replace
from typing import Any

from qiskit.providers import BackendV2

from ._host import Host
from ._probing import backend_of, is_from_ibm, is_simulator


def host_for_mode(mode: Any) -> Host:
    """What IBM's estimator would run on. A backend that is not IBM's needs no Runtime."""
    is_block = is_from_ibm(mode) and any(kind.__name__ == "Session" for kind in type(mode).__mro__)
    if not is_block and not isinstance(mode, BackendV2):
        raise TypeError(
            f"mode must be a BackendV2, a Batch or a Session, not {type(mode).__name__}. A "
            "sampler goes in sampler=, and options in options=."
        )
    if not is_from_ibm(mode):
        return Host(mode, None, drops_final_measurements=True)
    sampler = _ibm_sampler(mode)
    return Host(backend_of(sampler), sampler, drops_final_measurements=True)


def with_sampler_options(host: Host, options: dict[str, Any]) -> Host:
    """The host with a sampler of IBM's that has these options, and no others."""
    if not options:
        return host
    if host.sampler is None and not is_simulator(host.backend):
        raise ValueError(
            f"The option {next(iter(options))} is for IBM's sampler, which cannot run on "
            f"{host.name}. Leave it out, or pass the provider's own sampler as sampler=."
        )
    sampler = _ibm_sampler(host.backend) if host.sampler is None else copy.copy(host.sampler)
    sampler.options = options
    return replace(host, sampler=sampler)


def bills_the_clock(host: Host) -> bool:
    """Whether jobs go to a Session, which is billed also while no job runs."""
    block = _session_of(host.sampler)
    return block is not None and all(kind.__name__ != "Batch" for kind in type(block).__mro__)


def is_block_open() -> bool:
    return _open_block() is not None


def submits_to_open_session(host: Host) -> bool:
    """Whether jobs may go to a Batch or a Session that the caller is about to close."""
    if getattr(_session_of(host.sampler), "_active", False):
        return True
    # A sampler that wraps IBM's does not show its mode, so any sampler counts.
    block = _open_block()
    return block is not None and (
        host.sampler is not None
        or is_from_ibm(host.backend)
        or host.backend is getattr(block, "_backend", None)
    )


def in_open_block(host: Host) -> Host:
    """For a host that made its own sampler: one that joins the open block, as IBM's would."""
    block = _open_block()
    if block is None or block is _session_of(host.sampler):
        return host
    return replace(host, sampler=_ibm_sampler(host.backend))


def _ibm_sampler(mode: Any) -> Any:
    try:
        from qiskit_ibm_runtime import SamplerV2
    except ImportError as error:
        raise ImportError(
            "max_execution_time and experimental are options of IBM's sampler. Install it with "
            'pip install "qiskit-clbcs[ibm]".'
        ) from error
    return SamplerV2(mode=mode)


def _session_of(sampler: Any) -> Any:
    return getattr(sampler, "mode", None) or getattr(sampler, "_mode", None)


def _open_block() -> Any:
    # No block can be open unless the user has imported IBM's package.
    module = sys.modules.get("qiskit_ibm_runtime.utils.default_session")
    return None if module is None else module.get_cm_session()
