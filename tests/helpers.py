"""Inputs, and slow, obvious versions of what the package does fast.

Statistical tests use fixed seeds and bounds that a correct estimator would break by chance
about once in a million for `assert_close`, and as stated for the others.
"""

import itertools
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy.sparse.linalg import eigsh

from qiskit_clbcs import CLBCSEstimator
from qiskit_clbcs.execution import Couplers
from qiskit_clbcs.execution._backend import BackendService
from qiskit_clbcs.execution._folding import GateTreatment


def molecule(atoms, basis="sto3g"):
    from qiskit_nature.second_q.drivers import PySCFDriver
    from qiskit_nature.second_q.mappers import InterleavedQubitMapper, JordanWignerMapper

    problem = PySCFDriver(atom=atoms, basis=basis).run()
    mapper = InterleavedQubitMapper(JordanWignerMapper())
    hamiltonian = mapper.map(problem.hamiltonian.second_q_op()).simplify(atol=1e-8)
    return SimpleNamespace(problem=problem, hamiltonian=hamiltonian)


def ground_state(hamiltonian):
    matrix = hamiltonian.to_matrix(sparse=True)
    start = np.random.default_rng(0).random(matrix.shape[0])
    return Statevector(eigsh(matrix, k=1, which="SA", v0=start)[1][:, 0])


def preparing(state):
    circuit = QuantumCircuit(state.num_qubits)
    circuit.initialize(state, normalize=True)
    return circuit


def state_of(circuit):
    """Statevector would take a minute to synthesise what `preparing` made."""
    is_given = [step.name for step in circuit.data] == ["initialize"]
    return Statevector(circuit.data[0].params if is_given else circuit)


def plus():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    return circuit


def ghz(qubits=2):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def random_state_circuit(qubits, seed=0, scale=6.0, reps=1):
    circuit = efficient_su2(qubits, reps=reps)
    values = scale * np.random.default_rng(seed).random(circuit.num_parameters)
    return circuit.assign_parameters(values)


def random_observable(qubits, terms, seed=0):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IIXYZZ"), qubits)) for _ in range(terms)]
    return SparsePauliOp(labels, rng.normal(size=terms)).simplify()


def chain(qubits, **couplings):
    return SparsePauliOp.from_sparse_list(
        [
            (label, range(start, start + len(label)), value)
            for label, value in couplings.items()
            for start in range(qubits - len(label) + 1)
        ],
        qubits,
    )


def bonds(qubits, pairs):
    """XX, YY and ZZ on each pair, which one gate reads together."""
    parts = (("XX", 0.9), ("YY", -0.6), ("ZZ", 1.2))
    terms = [(label, pair, value) for pair in pairs for label, value in parts]
    return SparsePauliOp.from_sparse_list(terms, qubits)


def bell_pairs(qubits, angle=0.0):
    """On qubits 0 and 1, 2 and 3, and so on, with each first qubit turned by the angle."""
    circuit = QuantumCircuit(qubits)
    for first in range(0, qubits - 1, 2):
        circuit.h(first)
        circuit.cx(first, first + 1)
        circuit.ry(angle, first)
    return circuit


def exact(circuit, observable):
    return state_of(circuit).expectation_value(observable).real


def estimate(
    circuit, observable, values=None, *, precision=None, backend=None, sampler=None, **options
):
    estimator = CLBCSEstimator(backend=backend, sampler=sampler, options={"seed": 1} | options)
    return estimator.run([(circuit, observable, values)], precision=precision).result()[0]


def repeats(circuit, observable, count, *, precision=None, backend=None, **options):
    """Values and errors of independent cold starts: the sets of one batch share nothing."""
    estimator = CLBCSEstimator(backend=backend, options={"seed": 2, "max_shots": None} | options)
    results = estimator.run([(circuit, observable)] * count, precision=precision).result()
    return np.array([[one.data.evs, one.data.stds] for one in results]).T


def assert_close(result, expected):
    assert np.all(np.abs(result.data.evs - expected) <= 5 * result.data.stds + 1e-9), result


def covers(basis, term):
    return all(letter in ("I", other) for letter, other in zip(term, basis, strict=True))


def all_bases(qubits):
    return ["".join(letters) for letters in itertools.product("XYZ", repeat=qubits)]


def basis_chances(scheme):
    """Every basis of a composite scheme, with its chance."""
    chances, probabilities = {}, scheme.probabilities
    for basis in all_bases(scheme.num_qubits):
        letters = ["XYZ".index(letter) for letter in reversed(basis)]
        chances[basis] = scheme.weights @ probabilities[:, range(len(letters)), letters].prod(
            axis=1
        )
    return chances


def slow_cost(chances, observable):
    total = sum(
        abs(value) ** 2 / sum(chance for basis, chance in chances.items() if covers(basis, term))
        for term, value in observable.to_list()
        if set(term) != {"I"}
    )
    return total * 2**observable.num_qubits / (2**observable.num_qubits + 1)


def outcome_chances(state, basis):
    rotation = QuantumCircuit(len(basis))
    for qubit, letter in enumerate(reversed(basis)):
        if letter == "Y":
            rotation.sdg(qubit)
        if letter in "XY":
            rotation.h(qubit)
    return Statevector(state).evolve(rotation).probabilities()


def readout_backend(qubits, down=0.02, up=0.06):
    noise = NoiseModel()
    for qubit in range(qubits):
        noise.add_readout_error(ReadoutError([[1 - down, down], [up, 1 - up]]), [qubit])
    return AerSimulator(noise_model=noise)


def backend_service(backend, shots_per_job):
    return BackendService(backend, shots_per_job, Couplers(backend, None, None), GateTreatment())


class FixedBases:
    """A user's own scheme."""

    def __init__(self, *labels):
        self.labels = labels

    def sample(self, shots, seed=None):
        return PauliList(np.random.default_rng(seed).choice(self.labels, shots).tolist())
