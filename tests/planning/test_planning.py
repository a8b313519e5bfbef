"""Plans are unbiased, cheap, and as precise as they say."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse import csr_array

from helpers import (
    assert_close,
    chain,
    estimate,
    exact,
    ghz,
    ground_state,
    molecule,
    outcome_chances,
    preparing,
    random_observable,
    random_state_circuit,
    state_of,
)
from qiskit_clbcs import CLBCSEstimator
from qiskit_clbcs.paulis import Terms
from qiskit_clbcs.planning import Planner, _cells, _least_squares
from qiskit_clbcs.statistics import shot_variances
from qiskit_clbcs.training import Settings

SMALL = random_observable(3, 12, seed=1)


def true_cost(circuit, observable, **options):
    """Variance times shots, with the variance of the executed plans computed exactly."""
    metadata = estimate(circuit, observable, keep_outcomes=True, **options).metadata
    state, variance = state_of(circuit), 0
    outcomes = metadata["outcomes"][0]
    rounds = zip(metadata["plans"][0], outcomes._measurements, outcomes._fold_weights, strict=True)
    for plan, measurement, weights in rounds:
        shots = sum(
            weights[fold] ** 2 * measurement.samples.every(2, fold).shots for fold in (0, 1)
        )
        variance += shots @ shot_variances(plan._design, state)
    return variance * metadata["shots"]


@pytest.mark.parametrize("reference", [None, "000", "101", random_state_circuit(3, 5, reps=0)])
def test_exact_mean_and_variance_of_a_plan_for_any_reference(reference):
    state = Statevector(random_state_circuit(3, seed=2))
    estimator = CLBCSEstimator(options={"reference": reference, "default_shots": 200})
    (plan,) = estimator.preview([(QuantumCircuit(3), SMALL)]).plans
    signs = np.array(
        [
            SparsePauliOp(term.replace("X", "Z").replace("Y", "Z")).to_matrix().diagonal().real
            for term in plan.terms.to_labels()
        ]
    )
    mean = dict(SMALL.to_list()).get("III", 0).real
    variance = 0
    for basis, shots, weights in zip(
        plan.bases.to_labels(), plan.shots, plan.weights().toarray(), strict=True
    ):
        chances, values = outcome_chances(state, basis), weights @ signs
        mean += chances @ values
        variance += (chances @ values**2 - (chances @ values) ** 2) / shots
    assert mean == pytest.approx(state.expectation_value(SMALL).real, abs=1e-12)
    assert plan.variance(state) == pytest.approx(variance)


def test_planning_for_lih_halves_the_shots(lih, lih_state, lih_bits):
    circuit = preparing(lih_state)
    paper = true_cost(circuit, lih, precision=3e-3, reference=None)
    assert true_cost(circuit, lih, precision=3e-3) < 0.45 * paper
    assert true_cost(circuit, lih, precision=3e-3, reference=lih_bits) < 0.45 * paper
    assert true_cost(circuit, lih, default_shots=1000, reference=lih_bits) < 0.55 * paper


@pytest.mark.slow
def test_models_for_large_problems_are_sound(lih, lih_state, monkeypatch):
    circuit = preparing(lih_state)
    paper = true_cost(circuit, lih, precision=5e-3, reference=None)
    for module, limit in ((_cells, "_MOST_VALUES"), (_least_squares, "_MOST_CORRELATED_ENTRIES")):
        monkeypatch.setattr(module, limit, 10_000)
        assert true_cost(circuit, lih, precision=5e-3) < 0.85 * paper
        assert_close(estimate(circuit, lih, precision=5e-3), exact(circuit, lih))


def test_assumed_variances_match_a_dense_covariance_matrix():
    planner = Planner(Terms.of(random_observable(4, 80)), None, Settings())
    covariance = planner.prior(np.tile([0.6, 0, 0.8], (4, 1))).covariance
    cover, dense = planner.candidates.cover, np.zeros((len(planner.terms),) * 2)
    for members, span in covariance.blocks.by_size:
        dense[members[:, :, None], members[:, None, :]] = covariance.values[span].reshape(
            *members.shape, -1
        )
    assert np.count_nonzero(dense) > 2 * len(dense)
    weights = np.random.default_rng(0).normal(size=len(cover.terms))
    rows = csr_array((weights, cover.terms, cover.offsets), (len(cover), len(dense))).toarray()
    assert covariance.of_sums(cover, weights) == pytest.approx(np.diag(rows @ dense @ rows.T))


@pytest.mark.slow
def test_a_poor_reference_costs_little():
    stretched = molecule("Li 0 0 0; H 0 0 3.2").hamiltonian
    circuit = preparing(ground_state(stretched))
    costs = [
        true_cost(circuit, stretched, default_shots=2000, reference=one)
        for one in ("000000001111", None)
    ]
    assert costs[0] < 1.05 * costs[1]


@pytest.mark.parametrize("state", ["ground", "ghz", "random"])
@pytest.mark.parametrize("couplings", [{"XX": 1, "YY": 1, "ZZ": 1}, {"ZZ": -1, "X": -1}])
def test_never_much_worse_than_the_papers_plan(couplings, state):
    observable = chain(8, **couplings)
    circuit = {
        "ground": preparing(ground_state(observable)),
        "ghz": ghz(8),
        "random": random_state_circuit(8),
    }[state]
    costs = [
        true_cost(circuit, observable, precision=0.02, reference=one) for one in ("auto", None)
    ]
    assert costs[0] < 1.05 * costs[1]


@pytest.mark.usefixtures("both_routes")
def test_a_loop_takes_one_round_a_step_and_survives_a_jump():
    estimator, observable = CLBCSEstimator(options={"seed": 0}), chain(4, ZZ=1, Z=2, XX=0.3)
    rounds = []
    for scale in (0.3, 0.302, 0.304, 0.306, 3.0, 3.0):
        circuit = random_state_circuit(4, scale=scale)
        result = estimator.run([(circuit, observable)], precision=0.01).result()[0]
        assert_close(result, exact(circuit, observable))
        assert result.data.stds < 0.0112
        rounds.append(result.metadata["rounds"])
    assert rounds[1:4] == [1, 1, 1]
    assert 1 < rounds[0] <= 3
    assert 1 < rounds[4] <= 3
    assert rounds[5] == 1


@pytest.mark.parametrize("most", [1, 2])
def test_max_rounds(most):
    result = estimate(random_state_circuit(3), SMALL, precision=0.02, max_rounds=most)
    assert result.metadata["rounds"] == most
    assert result.data.stds < 0.024


def test_too_few_shots_name_the_least_that_works(lih, lih_state):
    circuit = preparing(lih_state)
    with pytest.raises(ValueError, match=r"at least \d+ shots.*allow_bias") as caught:
        estimate(circuit, lih, default_shots=20)
    least = int(str(caught.value).split()[4])
    assert least <= len(lih.group_commuting(qubit_wise=True))
    metadata = estimate(circuit, lih, default_shots=least).metadata
    assert (metadata["shots"], metadata["bias_bound"]) == (least, 0)
    with pytest.raises(ValueError, match=f"at least {least} shots"):
        estimate(circuit, lih, default_shots=least - 1)


@pytest.mark.parametrize(
    "options",
    [{"allow_bias": True}, {"allocation": "sampled"}, {"allow_bias": True, "max_bases": 7}],
)
def test_bias_bound_is_the_size_of_what_was_left_out(options, lih, lih_state):
    metadata = estimate(
        preparing(lih_state), lih, default_shots=40, keep_outcomes=True, **options
    ).metadata
    ((plan,),) = metadata["plans"]
    coefficients = dict(lih.to_list())
    left_out = [
        abs(coefficients[term] - total)
        for term, total in zip(plan.terms.to_labels(), plan.weights().sum(axis=0), strict=True)
    ]
    assert metadata["shots"] == 40
    assert metadata["num_bases"] <= options.get("max_bases", 40)
    assert 0 < metadata["bias_bound"] == pytest.approx(sum(left_out))


def test_max_bases(lih, lih_state):
    circuit = preparing(lih_state)
    result = estimate(circuit, lih, precision=5e-3, max_bases=170)
    assert result.metadata["num_bases"] <= 170
    assert_close(result, exact(circuit, lih))
    with pytest.raises(ValueError, match=r"that takes \d+ bases"):
        estimate(circuit, lih, max_bases=50)


def test_a_reference_follows_the_layout_and_must_be_a_product():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    wide = transpile(circuit, coupling_map=[[0, 1], [1, 2], [2, 3]], initial_layout=[3, 1])
    observable = SparsePauliOp(["IZ", "ZI", "XZ", "XI"], [1, 1, 1, 1]).apply_layout(wide.layout)
    plans = [
        CLBCSEstimator(options={"reference": one, "default_shots": 999})
        .preview([(wide, observable)])
        .plans[0]
        for one in ("01", circuit, "1000", "0000")
    ]
    assert plans[0].shots.tolist() == plans[1].shots.tolist() == plans[2].shots.tolist()
    assert plans[0].shots.tolist() != plans[3].shots.tolist()
    with pytest.raises(ValueError, match="product state"):
        estimate(ghz(), "ZZ", reference=ghz())
    with pytest.raises(ValueError, match="3 qubits and the circuit 2"):
        estimate(ghz(), "ZZ", reference="010")


def test_huge_coefficients_give_the_scaled_value():
    """False alarms: 6e-7."""
    circuit, observable = QuantumCircuit(5), random_observable(5, 120)
    circuit.ry(0.4, range(5))
    value = estimate(circuit, 1e100 * observable, precision=1e99).data.evs
    assert value / 1e100 == pytest.approx(exact(circuit, observable), abs=0.5)
