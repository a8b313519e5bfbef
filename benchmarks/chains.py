"""Hydrogen chains of any length as qubit Hamiltonians, mapped by ffsim, which is fast."""

import ffsim
import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from harness import CACHE, Row, in_new_process
from molecules import integrals


def chain(atoms: int) -> SparsePauliOp:
    """Jordan-Wigner on 2 * atoms qubits, spin up first. Built once, in a process of its own."""
    path = CACHE / f"chain-{atoms}.npz"
    if not path.exists():
        in_new_process(_write, atoms)
    with np.load(path) as arrays:
        paulis = PauliList.from_symplectic(arrays["z"], arrays["x"])
        return SparsePauliOp(paulis, arrays["coeffs"], copy=False)


def _write(atoms: int) -> Row:
    fermionic = ffsim.fermion_operator(ffsim.MolecularHamiltonian(*integrals(f"H{atoms}")))
    fermionic.simplify(1e-12)
    mapped = ffsim.qiskit.jordan_wigner(fermionic.normal_ordered(), atoms).simplify(atol=1e-8)
    CACHE.mkdir(exist_ok=True)
    arrays = {"x": mapped.paulis.x, "z": mapped.paulis.z, "coeffs": mapped.coeffs.real}
    np.savez_compressed(CACHE / f"chain-{atoms}.npz", **arrays)
    return {}
