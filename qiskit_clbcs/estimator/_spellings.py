"""From the way that a program names its backend and options, to what one run works with."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from ..execution import (
    Host,
    aer_option_names,
    host_for_mode,
    in_open_block,
    is_block_open,
    is_from_ibm,
    is_simulator,
    with_aer_options,
    with_sampler_options,
)
from ..schemes import l1_sampling
from ._ibm_options import changes_in
from ._names import no_such_option
from ._options import CLBCSOptions, resilience_of


def host_of(mode: Any, backend: BackendV2 | None, sampler: BaseSamplerV2 | None) -> Host:
    """The constructor's arguments, checked."""
    given = {"mode": mode, "backend": backend, "sampler": sampler}
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise ValueError(
            f"Pass a {named[0]} or a {named[1]}, not both: each says where the shots come from."
        )
    if backend is not None and not isinstance(backend, BackendV2):
        raise TypeError(
            f"backend must be a BackendV2, not {type(backend).__name__}. For a Batch or a "
            "Session, pass mode=session; for a sampler, pass sampler=."
        )
    if sampler is not None and not isinstance(sampler, BaseSamplerV2):
        raise TypeError(
            f"sampler must be a BaseSamplerV2, not {type(sampler).__name__}. A backend goes "
            "in backend=."
        )
    if mode is not None:
        return host_for_mode(mode)
    if not named and is_block_open():
        warnings.warn(
            "With no mode, CLBCSEstimator runs on a noiseless simulator, also inside a Batch or a "
            "Session. To run in the open one, pass it as mode=.",
            UserWarning,
            stacklevel=3,
        )
    return Host.of(backend if named else AerSimulator(), sampler)


def settle(
    options: CLBCSOptions, host: Host, *, has_own_sampler: bool, has_users_sampler: bool
) -> tuple[CLBCSOptions, Host]:
    """Act on the options that other estimators have, so that a run needs to read only ours.

    `options` is a private copy, and is changed in place.
    """
    if has_own_sampler:
        host = in_open_block(host)
    host = with_simulator_options(options, host)
    if not options.abelian_grouping:
        options.scheme, options.abelian_grouping = l1_sampling, True
    resilience = resilience_of(options)
    options.readout_mitigation = resilience.corrects_readout
    for_sampler = _settle_ibm_options(options)
    twirls_gates = for_sampler.get("twirling", {}).get("enable_gates", resilience.twirls_gates)
    own_choices = [{"enable_gates": False}, {"enable_gates": resilience.twirls_gates}]
    if for_sampler.get("twirling") in own_choices and not is_from_ibm(host.sampler):
        del for_sampler["twirling"]  # It is about our own twirl, which needs no sampler.
    if for_sampler and has_users_sampler:
        raise ValueError(
            f"The option {next(iter(for_sampler))} is for the sampler that the estimator makes, "
            "and sampler= brings its own. Set it in sampler.options, or pass mode= instead."
        )
    if for_sampler or (host.sampler is not None and not has_users_sampler):
        backend_seed = getattr(getattr(host.backend, "options", None), "seed_simulator", None)
        if is_simulator(host.backend) and (options.seed, backend_seed) != (None, None):
            # Any seed will do: each job mixes it with one from the run's own stream.
            for_sampler.setdefault("simulator", {}).setdefault("seed_simulator", 0)
        host = with_sampler_options(host, for_sampler)
    if resilience.mitigates_gates:
        factors, amplifier = resilience.noise_factors, resilience.amplifier
        host = host.treating_gates(factors, amplifier, twirled=twirls_gates)
    return options, host


def with_simulator_options(options: CLBCSOptions, host: Host) -> Host:
    """The host with Aer's `backend_options` and `run_options`, of which the latter win."""
    if not options.backend_options and not options.run_options:
        return host
    groups = {"backend_options": options.backend_options, "run_options": options.run_options}
    for group, values in groups.items():
        if values and (host.sampler is not None or not isinstance(host.backend, AerSimulator)):
            raise ValueError(
                f"{group} is for an Aer simulator that runs with no sampler, and {host.name} is "
                "none. Set these on the backend or the sampler, or use from_backend(backend)."
            )
        for name in values:
            if name == "shots":
                raise ValueError(
                    f"{group}['shots'] is not supported, since each basis gets the shots that it "
                    "needs. Ask for a precision, or set default_shots to their total."
                )
            if name not in aer_option_names():
                raise TypeError(no_such_option(name, aer_option_names(), group))
    values = options.backend_options | options.run_options
    return replace(host, backend=with_aer_options(host.backend, values))


def _settle_ibm_options(options: CLBCSOptions) -> dict[str, Any]:
    """Take up those of IBM's options that are the estimator's, and return the sampler's."""
    groups = {name: changes_in(group) for name, group in options.ibm_options.items()}
    groups |= {"experimental": options.experimental}
    found: dict[str, Any] = {name: values for name, values in groups.items() if values}
    resilience = found.pop("resilience", {})
    if "zne" in resilience and "zne_mitigation" not in resilience and options.resilience_level < 2:
        warnings.warn(
            "The options of resilience.zne have no effect, since nothing is extrapolated. Set "
            "resilience_level=2, or resilience.zne_mitigation=True.",
            UserWarning,
            stacklevel=5,
        )
    if "twirling" in found:
        _settle_twirling(found["twirling"], options)
    if options.seed is None and "seed_simulator" in found.get("simulator", ()):
        options.seed = abs(found["simulator"]["seed_simulator"])
    if options.max_execution_time is not None:
        found["max_execution_time"] = options.max_execution_time
    return found


def _settle_twirling(twirling: dict[str, Any], options: CLBCSOptions) -> None:
    if not options.readout_mitigation:
        return
    if twirling.get("enable_measure") is False:
        warnings.warn(
            "twirling.enable_measure is False, but readout mitigation twirls the measurements. "
            "For no twirl, set resilience_level=0.",
            UserWarning,
            stacklevel=6,
        )
    elif not twirling.get("enable_gates", options.resilience_level == 2) and twirling.keys() - {
        "enable_gates"
    }:
        # At level 1 IBM's estimator applies these to its twirl of the measurements.
        twirling["enable_measure"] = True
