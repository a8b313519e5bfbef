"""IBM's own twirling, in Runtime's local mode, under errors that differ from twirl to twirl."""

from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

from execution.stand_ins import Watched
from helpers import ghz, readout_backend
from qiskit_clbcs import CLBCSEstimator, ExecutionError
from qiskit_clbcs.execution import _sampler

REPEATS = 12  # Each takes a hundred circuits or more.
NUMBERS = {
    "auto": {},
    "1 twirl": {"num_randomizations": 1},
    "8 twirls": {"num_randomizations": 8},
    "50 shots": {"shots_per_randomization": 50},
    "8 of 50": {"num_randomizations": 8, "shots_per_randomization": 50},
}


def under_gate_twirling():
    """A twirl turns qubit 0 by ±0.25, which moves X by ±0.25 and leaves cos(0.25) of Z."""
    noise, circuit = NoiseModel(), QuantumCircuit(2)
    noise.add_all_qubit_quantum_error(
        coherent_unitary_error(Operator(RYGate(0.25)).expand(np.eye(2)).data), "cz"
    )
    circuit.cz(0, 1)
    pub = (circuit, SparsePauliOp(["IX", "IZ"], [1, 0.3]))
    return AerSimulator(noise_model=noise), {"enable_gates": True}, pub, 0.3 * np.cos(0.25)


def under_measurement_twirling():
    """A twirl moves each value by ±0.25, and shrinks it by as much."""
    pub = (QuantumCircuit(1), SparsePauliOp(["X", "Z"], [1, 0.3]))
    return readout_backend(1, 0, 0.25), {"enable_measure": True}, pub, 0.3 * 0.75


def shots_returned(sampler):
    arrays = [one.data.clbcs for _, _, job in sampler.seen for one in job.result()]
    return sum(array.num_shots * array.size for array in arrays)


def repeat(case, numbers, precision=None, **options):
    """Each repeat's distance from the mean over all twirls, in error bars, and its error bar."""
    backend, switch, pub, expected = case()
    sampler = Watched(backend, {"twirling": switch | numbers, "simulator": {"seed_simulator": 1}})
    before = sampler.options.model_dump()
    estimator = CLBCSEstimator(sampler=sampler, options={"seed": 1} | options)
    results = estimator.run([pub] * REPEATS, precision=precision).result()
    shots = [one.metadata["shots"] for one in results]
    assert sum(shots) == shots_returned(sampler)
    assert max(shots) <= options.get("default_shots", np.inf)
    assert sampler.options.model_dump() == before
    for _, used, _ in sampler.seen:
        assert {name: getattr(used.twirling, name) for name in numbers} == numbers
    values, errors = np.array([[one.data.evs, one.data.stds] for one in results]).T
    return (values - expected) / errors, errors


def assert_true_error_bars(scores):
    """False alarms: 1e-3. Error bars that ignore long twirls are 2 to 5 times too small."""
    assert 0.25 < np.sqrt(np.mean(scores**2)) < 1.7
    assert abs(scores.mean()) < 3.7 / len(scores) ** 0.5


each_case = pytest.mark.parametrize("case", [under_gate_twirling, under_measurement_twirling])


@pytest.mark.slow
@each_case
@pytest.mark.parametrize("numbers", NUMBERS)
def test_error_bars_are_true_and_the_precision_is_met(numbers, case):
    scores, errors = repeat(case, NUMBERS[numbers], precision=0.04)
    assert_true_error_bars(scores)
    assert np.mean(errors) < 1.03 * 0.04
    assert errors.max() < 1.25 * 0.04


@pytest.mark.slow
@each_case
def test_error_bars_are_true_at_a_fixed_budget_with_eight_twirls(case):
    assert_true_error_bars(repeat(case, NUMBERS["8 twirls"], default_shots=4000)[0])


@pytest.mark.parametrize("switch", ["enable_gates", "enable_measure"])
@pytest.mark.parametrize("labels", [["ZZ"], ["ZZ", "XX"]])
@pytest.mark.parametrize("precision", [None, 0.03])
def test_twirls_of_3200_shots_keep_to_a_limit_of_4000(precision, labels, switch):
    twirling = {switch: True, "num_randomizations": 32, "shots_per_randomization": 100}
    sampler = Watched(AerSimulator(), {"twirling": twirling})
    estimator = CLBCSEstimator(sampler=sampler, options={"default_shots": 4000, "max_shots": 4000})
    job = estimator.run([(ghz(), SparsePauliOp(labels))], precision=precision)
    if len(labels) == 1:
        assert job.result()[0].metadata["shots"] == shots_returned(sampler) == 3200
    else:
        with pytest.raises(ValueError, match="twirling"):
            job.result()
        assert not sampler.seen


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("numbers", NUMBERS)
def test_a_prime_budget_is_not_exceeded(numbers, level):
    sampler = Watched(AerSimulator(), {"twirling": {"enable_gates": True} | NUMBERS[numbers]})
    options = {"default_shots": 4001, "max_shots": 4001, "resilience_level": level, "seed": 1}
    estimator = CLBCSEstimator(sampler=sampler, options=options)
    result = estimator.run([(ghz(), SparsePauliOp(["ZZ", "XX"]))]).result()[0]
    assert 3200 <= result.metadata["shots"] == shots_returned(sampler) <= 4001
    assert result.data.evs == pytest.approx(2)


def test_a_budget_for_one_randomisation_a_basis_runs_with_a_warning():
    twirling = {"enable_gates": True, "shots_per_randomization": 100}
    sampler = Watched(AerSimulator(), {"twirling": twirling})
    options = {"default_shots": 1000, "resilience_level": 1, "seed": 1}
    estimator = CLBCSEstimator(sampler=sampler, options=options)
    with pytest.warns(UserWarning, match="only one randomisation.*1,600"):
        result = estimator.run([(ghz(), SparsePauliOp(["XX", "YY", "ZZ"]))]).result()[0]
    assert result.metadata["shots"] == shots_returned(sampler) == 1000
    assert result.data.evs == pytest.approx(1)


@pytest.mark.parametrize("numbers", NUMBERS)
def test_a_stored_plan_that_knows_no_twirl_is_not_rounded_up(numbers, tmp_path, monkeypatch):
    """So are those of formats 1 and 2."""
    sampler = Watched(AerSimulator(), {"twirling": {"enable_gates": True} | NUMBERS[numbers]})
    options = {"default_shots": 210, "max_rounds": 1, "checkpoint": tmp_path, "seed": 1}
    pub = (ghz(), SparsePauliOp(["XX", "YY", "ZZ"]))
    with monkeypatch.context() as earlier:
        earlier.setattr(_sampler, "twirling_of", lambda _: None)
        earlier.setattr(Watched, "run", mock.Mock(side_effect=ConnectionError))
        with pytest.raises(ExecutionError):
            CLBCSEstimator(sampler=sampler, options=options).run([pub]).result()
    result = CLBCSEstimator(sampler=sampler, options=options).run([pub]).result()[0]
    assert result.metadata["shots"] == shots_returned(sampler) == 210
