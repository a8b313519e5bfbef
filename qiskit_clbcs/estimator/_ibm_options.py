"""IBM's nested options, held in IBM's own classes. Runtime is imported only once one is used."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Any

from ..execution import is_from_ibm
from ..statistics import Extrapolation
from ._names import no_such_option

GROUPS = ("dynamical_decoupling", "environment", "execution", "resilience", "simulator", "twirling")


def changes_in(options: Any) -> dict[str, Any]:
    """A copy, as nested dicts, of what differs from the defaults in one of IBM's objects.

    Both of IBM's families are read: the pydantic models, and the older dataclasses.
    """
    kind: Any = type(options)
    usual, changes = _defaults(kind), {}
    for name in _names_in(options):
        value = getattr(options, name)
        if _names_in(value):
            if nested := changes_in(value):
                changes[name] = nested
        elif value != getattr(usual, name):
            changes[name] = copy.deepcopy(value)
    return changes


def new_group(name: str, values: Any = None) -> Any:
    """One group, checked by IBM's class, from a dict or from an object that stays the user's."""
    group = _class_of(name)()
    if values is not None:
        update_group(group, name, values)
    return group


def update_group(group: Any, path: str, values: Any) -> None:
    """Set these options, and leave the group's others as they are."""
    if is_from_ibm(values):
        values = changes_in(values)
    if not isinstance(values, Mapping):
        raise TypeError(f"{path} must be a dict or IBM's options of that name, not {values!r}.")
    for name, value in values.items():
        if name not in _names_in(group):
            raise TypeError(_unknown(name, group, path))
        if _names_in(inner := getattr(group, name)):
            update_group(inner, f"{path}.{name}", value)
        else:
            if name == "noise_factors":
                _check_noise_factors(value)
            setattr(group, name, copy.deepcopy(value))


def _check_noise_factors(factors: Any) -> None:
    """IBM's class refuses these too, but does not say what to do."""
    if isinstance(factors, list | tuple) and all(isinstance(one, int | float) for one in factors):
        Extrapolation(tuple(factors), ("linear",))


def _unknown(name: str, group: Any, path: str) -> str:
    if path == "simulator" and name in ("noise_model", "coupling_map", "basis_gates"):
        return (
            f"IBM's sampler has no option simulator.{name} any more. Pass "
            f"AerSimulator({name}=...) as the backend."
        )
    return no_such_option(name, _names_in(group), path)


def _names_in(options: Any) -> list[str]:
    """Nothing unless it is a group of options."""
    if not is_from_ibm(options):
        return []
    if dataclasses.is_dataclass(options):
        return [one.name for one in dataclasses.fields(options) if not one.name.startswith("_")]
    return list(getattr(type(options), "model_fields", ()))


@cache
def _defaults(kind: Any) -> Any:
    return kind()


@cache
def _class_of(name: str) -> Any:
    """IBM's class for a group, which here also suggests a name for a misspelt attribute."""
    try:
        from qiskit_ibm_runtime.options_models import EstimatorOptions
    except ImportError as error:
        raise ImportError(
            f'The option {name} is IBM Runtime\'s. Install it with pip install "qiskit-clbcs[ibm]".'
        ) from error
    base: Any = type(getattr(EstimatorOptions(), name))

    def set_option(group: Any, option: str, value: Any) -> None:
        if option not in base.model_fields and not option.startswith("_"):
            raise AttributeError(_unknown(option, group, name))
        base.__setattr__(group, option, value)

    members = {
        "__module__": __name__,
        "__setattr__": set_option,
        "__reduce__": lambda group: (new_group, (name, changes_in(group))),
        "update": lambda group, **values: update_group(group, name, values),
    }
    return type(base.__name__, (base,), members)
