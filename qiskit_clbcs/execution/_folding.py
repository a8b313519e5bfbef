"""Amplifies the noise of multi-qubit gates by folding, and twirls them where no sampler does.

A gate G becomes G, its inverse, G, and so on. The inverse is G itself between two Paulis, so every
copy is the device's own gate, with its own noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Gate, Qubit

from .._experiment import FOLD_TURNS, extra_turns
from ..paulis import Ints
from ._circuits import IDLE, is_pure
from ._symmetries import symmetries_of

_TO_LEVEL_ONE = "Or use resilience_level=1, which leaves the gates as they are."
_TWIRLED_BY_IBM = frozenset({"cx", "cz", "ecr", "rzz"})


@dataclass(frozen=True)
class GateTreatment:
    """What a run does to the multi-qubit gates of its circuits. By default, nothing."""

    noise_factors: tuple[float, ...] = ()
    amplifier: str = "gate_folding"  # IBM's name for which gates take a fractional factor's folds
    twirls: bool = False  # whether we do; a sampler may do so itself
    fences: bool = False  # whether barriers keep a provider's compiler from cancelling the folds

    @property
    def changes_gates(self) -> bool:
        return self.twirls or bool(self.noise_factors)

    @property
    def varies_by_row(self) -> bool:
        """Whether the rows of a basis differ in their gates."""
        return self.twirls or any(factor % 2 != 1 for factor in self.noise_factors)

    def check(self, circuit: QuantumCircuit, *, needs_cliffords: bool) -> None:
        """Refuse a circuit with noise that would be left as it is."""
        if not is_pure(circuit):
            raise ValueError(
                "This circuit cannot be folded or twirled: a measurement, a reset, noise or "
                f"control flow has no inverse. Use a circuit of gates alone. {_TO_LEVEL_ONE}"
            )
        for step in filter(_is_entangling, circuit.data):
            found = symmetries_of(step)
            if found is None or (self.noise_factors and found.inversion is None):
                raise ValueError(
                    f"The operation {step.name!r} cannot be folded, since the same gate cannot "
                    f"undo it. Transpile the circuit to cx, cz or ecr. {_TO_LEVEL_ONE}"
                )
            if needs_cliffords and not (found.is_clifford and step.name in _TWIRLED_BY_IBM):
                raise ValueError(
                    f"IBM's sampler cannot twirl the gate {step.name!r}, so it cannot be folded "
                    "as level 2 asks. Transpile the circuit to cx, cz or ecr, or set "
                    f"twirling.enable_gates=False. {_TO_LEVEL_ONE}"
                )

    def applied_to(
        self,
        circuit: QuantumCircuit,
        noise_factor: float,
        phase: int,
        paulis: Sequence[Sequence[Sequence[Gate]]],
        rng: np.random.Generator,
    ) -> QuantumCircuit:
        """An equivalent circuit. `paulis` has the native gates of each qubit's four Paulis."""
        if noise_factor == 1 and not self.twirls:
            return circuit
        steps = list(circuit.data)
        folds = iter(self._folds(sum(map(_is_entangling, steps)), noise_factor, phase).tolist())
        treated, gates_on = (
            circuit.copy_empty_like(),
            dict(zip(circuit.qubits, paulis, strict=False)),
        )

        def add_paulis(letters: Ints, qubits: Sequence[Qubit]) -> None:
            for letter, qubit in zip(letters.tolist(), qubits, strict=True):
                if letter and not gates_on[qubit]:
                    raise ValueError(
                        f"The backend has no Paulis on qubit {circuit.find_bit(qubit).index}, "
                        f"which folding and twirling need. Choose another layout. {_TO_LEVEL_ONE}"
                    )
                for gate in gates_on[qubit][letter] if letter else ():
                    treated._append(CircuitInstruction(gate, (qubit,)))

        for step in steps:
            if not _is_entangling(step):
                treated._append(step)
                continue
            for number, (before, after) in enumerate(self._dressings(step, next(folds), rng)):
                if number and self.fences:
                    treated._append(CircuitInstruction(Barrier(len(step.qubits)), step.qubits))
                add_paulis(before, step.qubits)
                treated._append(step)
                add_paulis(after, step.qubits)
        return treated

    def _dressings(self, step: CircuitInstruction, folds: int, rng: np.random.Generator) -> Ints:
        """(copies, 2, qubits) the Paulis before and after each copy of a gate."""
        found, copies = symmetries_of(step), 2 * folds + 1
        if found is None or (folds and found.inversion is None):
            raise ValueError(f"The operation {step.name!r} cannot be folded. {_TO_LEVEL_ONE}")
        chosen = rng.integers(len(found.twirls), size=copies) if self.twirls else [0] * copies
        dressings: Ints = found.twirls[chosen]
        if folds and found.inversion is not None:
            dressings[1::2] ^= found.inversion
        return dressings

    def _folds(self, gates: int, noise_factor: float, phase: int) -> Ints:
        """(gates,) the folds of each. Over a basis's phases, their mean gives the noise factor."""
        rounds_up, turn = divmod(phase, FOLD_TURNS)
        places, extra = np.arange(gates), int(extra_turns(noise_factor)) + rounds_up
        if self.amplifier == "gate_folding":
            # Each gate has as many turns, so none is favoured.
            starts = np.random.default_rng(gates).permutation(gates) * FOLD_TURNS // max(gates, 1)
            once_more = (starts + turn) % FOLD_TURNS < extra
        else:
            places = places[::-1] if self.amplifier == "gate_folding_back" else places
            once_more = FOLD_TURNS * places + turn < extra * gates
        return np.asarray(int((noise_factor - 1) // 2) + once_more)


def _is_entangling(step: CircuitInstruction) -> bool:
    return len(step.qubits) > 1 and step.name not in IDLE
