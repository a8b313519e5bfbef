"""Reads the option `coupling_map`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from qiskit.transpiler import CouplingMap

from .._checks import whole_number


def coupled_pairs(coupling_map: Any) -> frozenset[tuple[int, int]] | None:
    """The option `coupling_map`, checked, as its directed edges."""
    if coupling_map is None:
        return None
    edges = coupling_map.get_edges() if isinstance(coupling_map, CouplingMap) else coupling_map
    if not is_collection(edges) and not isinstance(coupling_map, CouplingMap):
        raise TypeError(
            "coupling_map must be a CouplingMap or a list of pairs such as [(0, 1), (1, 2)], "
            f"not {coupling_map!r}."
        )
    pairs = set()
    for edge in edges:
        ends = list(edge) if is_collection(edge) else []
        qubits = [whole_number("A qubit in coupling_map", end, least=0) for end in ends]
        if len(qubits) != 2 or qubits[0] == qubits[1]:
            raise ValueError(f"An edge of coupling_map is two different qubits, not {edge!r}.")
        pairs.add((qubits[0], qubits[1]))
    return frozenset(pairs)


def is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
