"""Zero-noise extrapolation, against density matrices and IBM's estimator.

Each single value may be five standard errors off, which fails by chance once in a million.
"""

import dataclasses
import pickle

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2 as AerSampler

from faults import Recording
from gate_noise import (
    OBSERVABLE,
    depolarising,
    noisy_values,
    two_gates,
)
from helpers import assert_close, bell_pairs, bonds, estimate, exact, ghz, repeats
from qiskit_clbcs import CLBCSEstimator, CLBCSOptions, Outcomes

CIRCUIT = two_gates()
EXACT = exact(CIRCUIT, OBSERVABLE)
HOSTS = {
    "backend": lambda: {"backend": depolarising()},
    "Aer's sampler": lambda: {"sampler": AerSampler.from_backend(depolarising(), seed=1)},
    "IBM's sampler": lambda: {
        "sampler": runtime.SamplerV2(depolarising(), {"simulator": {"seed_simulator": 1}})
    },
}


def at_level_two(circuit=CIRCUIT, observable=OBSERVABLE, zne=None, **settings):
    host = {} if {"backend", "sampler"} & set(settings) else {"backend": depolarising()}
    group = {"resilience": {"zne": zne}} if zne else {}
    return estimate(circuit, observable, **{"resilience_level": 2} | host | group | settings)


def assert_factors_close(result, expected):
    data = result.data
    assert (abs(data.evs_noise_factors - expected) < 5 * data.stds_noise_factors).all()


@pytest.mark.slow
@pytest.mark.parametrize("host", HOSTS)
def test_each_factor_has_its_noisy_value_and_the_fit_the_noiseless_one(host):
    result = at_level_two(precision=0.018, **HOSTS[host]())
    expected = noisy_values(CIRCUIT, OBSERVABLE, (1, 3, 5))
    assert abs(expected[0] - EXACT) > 5 * 0.018
    assert_factors_close(result, expected)
    assert_close(result, EXACT)
    assert result.data.stds < 1.12 * 0.018
    assert result.metadata["mitigation"] == ["readout", "gate_twirling", "zero_noise_extrapolation"]
    assert result.metadata["resilience"]["zne"]["extrapolators"] == "exponential"
    assert result.data.evs_extrapolated[0, 0] == pytest.approx(result.data.evs)
    assert result.data.stds_extrapolated[0, 0] == pytest.approx(result.data.stds)


@pytest.mark.slow
@pytest.mark.parametrize("host", ["backend", "IBM's sampler"])
def test_fractional_factors_have_their_noisy_values(host):
    """With two gates, 1.5 is the mean of the factors 1 and 2."""
    zne = {"noise_factors": (1, 1.5, 2)}
    result = at_level_two(zne=zne, default_shots=20_000, **HOSTS[host]())
    one, two = noisy_values(CIRCUIT, OBSERVABLE, (1, 2))
    assert_factors_close(result, [one, (one + two) / 2, two])
    assert_close(result, EXACT)


def scores_and_errors(backend, count, precision, **options):
    """The distances of independent repeats from the noiseless value, in error bars."""
    values, errors = repeats(
        CIRCUIT, OBSERVABLE, count, precision=precision, backend=backend, **options
    )
    return (values - EXACT) / errors, errors


@pytest.mark.slow
@pytest.mark.parametrize("precision", [0.02, None])
def test_extrapolation_alone_has_true_error_bars_and_meets_the_precision(precision):
    """False alarms: 1e-3."""
    options = {"resilience": {"zne_mitigation": True}, "default_shots": 3000}
    scores, errors = scores_and_errors(depolarising(readout=False), 40, precision, **options)
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.4
    assert abs(scores.mean()) < 3.7 / 40**0.5
    if precision:
        assert 0.7 * precision < errors.mean() < 1.03 * precision
        assert errors.max() < 1.25 * precision


@pytest.mark.slow
def test_all_of_level_two_has_true_error_bars_and_meets_the_precision():
    """False alarms: 1e-3. The repeats are few, since each takes hundreds of circuits."""
    scores, errors = scores_and_errors(depolarising(), 10, 0.05, resilience_level=2)
    assert 0.25 < np.sqrt(np.mean(scores**2)) < 1.8
    assert abs(scores.mean()) < 3.7 / 10**0.5
    assert errors.mean() < 1.03 * 0.05


@pytest.mark.parametrize(
    "zne",
    [
        {},
        {"noise_factors": (1, 3), "extrapolator": "linear", "extrapolated_noise_factors": (0, 2)},
    ],
)
def test_the_fields_have_the_shapes_and_the_meaning_of_ibms(zne):
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("a"), 0)
    circuit.cx(0, 1)
    pub = (circuit, [["ZZ"], ["IZ"], ["II"]], [[0.2], [1.2]])
    options = {
        "resilience_level": 2,
        "resilience": {"zne": zne},
        "default_shots": 4096,
        "simulator": {"seed_simulator": 1},
    }
    theirs, ours = (
        kind(depolarising(readout=False), options).run([pub]).result()[0]
        for kind in (runtime.EstimatorV2, CLBCSEstimator)
    )
    assert {name: one.shape for name, one in ours.data.items()} == {
        name: one.shape for name, one in theirs.data.items()
    }
    for name in ("evs", "evs_noise_factors", "evs_extrapolated"):
        assert ours.data[name][:2] == pytest.approx(theirs.data[name][:2], abs=0.2)
        assert (ours.data[name][2] == 1).all()


def test_a_factor_between_the_turns_is_met_on_one_gate():
    """Folded to the nearest eighth, these two factors would be the same circuits."""
    options = {"default_shots": 400_000, "max_rounds": 1, "twirling": {"enable_gates": False}}
    resilience = {"measure_mitigation": False, "zne": {"noise_factors": (1, 1.06)}}
    backend, observable = depolarising(error=0.4, readout=False), SparsePauliOp("ZZ")
    result = at_level_two(ghz(), observable, backend=backend, resilience=resilience, **options)
    assert result.data.evs_noise_factors[1] < 0.6 - 0.005
    assert_factors_close(result, [0.6, 0.97 * 0.6 + 0.03 * 0.6**3])


def test_rows_of_many_randomisations_show_the_scatter_of_their_folds():
    """A row at factor 2 reads 0.90 or 0.73, which its own 3,200 shots cannot show."""
    twirling = {"num_randomizations": 32, "shots_per_randomization": 100}
    sampler = runtime.SamplerV2(
        depolarising(error=0.1, readout=False),
        {"twirling": twirling, "simulator": {"seed_simulator": 1}},
    )
    zne = {"noise_factors": (1, 2), "extrapolator": "linear"}
    result = at_level_two(ghz(), SparsePauliOp("ZZ"), zne, sampler=sampler, precision=0.05)
    assert result.data.stds_noise_factors[1] > 0.015
    assert_factors_close(result, [0.9, (0.9 + 0.9**3) / 2])


def test_a_gate_that_ibm_cannot_twirl_is_refused_at_once():
    circuit = two_gates()
    circuit.swap(0, 1)
    estimator = CLBCSEstimator(**HOSTS["IBM's sampler"](), options={"resilience_level": 2})
    with pytest.raises(ValueError, match="cannot twirl the gate 'swap'"):
        estimator.run([(circuit, OBSERVABLE)])


def test_the_default_gate_twirl_may_be_spelt_out_for_any_sampler():
    options = {"twirling": {"enable_gates": True}, "default_shots": 300}
    assert "gate_twirling" in at_level_two(sampler=Recording(), **options).metadata["mitigation"]


def test_ibms_sampler_twirls_a_circuit_with_a_free_ry():
    """Its twirling takes a free angle only in rx and rz."""
    pub = (two_gates(Parameter("a")), OBSERVABLE, [0.9])
    options = {"resilience_level": 2, "default_shots": 400}
    assert_close(estimate(*pub, **options | HOSTS["IBM's sampler"]()), EXACT)


def test_a_line_is_the_weighted_fit_to_the_values_that_come_back():
    options = {"resilience": {"measure_mitigation": False, "zne": {"extrapolator": "linear"}}}
    data = at_level_two(default_shots=8000, **options).data
    line = np.polyfit([1, 3, 5], data.evs_noise_factors, 1, w=1 / data.stds_noise_factors)
    assert data.evs_extrapolated[0] == pytest.approx(np.polyval(line, [0, 1, 3, 5]), abs=1e-3)


def test_a_fit_that_fails_falls_back_and_says_so():
    with pytest.warns(UserWarning, match="exponential.*falls back to linear"):
        result = at_level_two(ghz(), "ZI", {"extrapolator": "exponential"}, precision=0.05)
    assert result.metadata["resilience"]["zne"]["extrapolators"] == "linear"
    assert result.data.stds < 1.12 * 0.05
    assert_close(result, 0)


def test_a_curve_that_misses_the_values_warns_of_bias():
    backend = depolarising(error=0.4)
    with pytest.warns(UserWarning, match="standard errors from the fitted curve"):
        at_level_two(ghz(), "ZZ", {"extrapolator": "linear"}, backend=backend, default_shots=50_000)


@pytest.mark.parametrize("precision", [0.03, 0])
def test_the_noiseless_default_gives_the_exact_value_at_every_factor(precision):
    result = estimate(CIRCUIT, OBSERVABLE, precision=precision, resilience_level=2)
    assert_close(result, EXACT)
    assert result.data.stds <= 1.12 * precision
    assert result.data.evs_noise_factors == pytest.approx([EXACT] * 3, abs=10 * precision + 1e-9)
    assert result.data.evs_extrapolated.shape == (2, 4)


def test_the_noise_of_entangled_bases_is_extrapolated_away():
    """One basis reads all three terms, so its gate is the second of two that depolarise."""
    circuit, observable = bell_pairs(2), bonds(2, [(0, 1)])
    result = at_level_two(
        circuit, observable, entangling_depth=1, precision=0.02, keep_outcomes=True
    )
    assert any(result.metadata["plans"][0][-1].entangling_circuits())
    one_gate = noisy_values(circuit, observable, [5])[0]
    assert result.data.evs_noise_factors[2] < one_gate - 5 * result.data.stds_noise_factors[2]
    assert_close(result, exact(circuit, observable))


def test_the_switch_wins_over_the_level():
    on = at_level_two(resilience_level=1, resilience={"zne_mitigation": True}, precision=0.018)
    assert on.metadata["mitigation"] == ["readout", "zero_noise_extrapolation"]
    assert_close(on, EXACT)
    off = at_level_two(resilience={"zne_mitigation": False}, precision=0.018)
    assert off.metadata["mitigation"] == ["readout", "gate_twirling"]
    assert list(off.data) == ["evs", "stds"]
    assert_close(off, noisy_values(CIRCUIT, OBSERVABLE, [1])[0])


def test_noise_factors_without_extrapolation_are_reported():
    with pytest.warns(UserWarning, match="resilience.zne have no effect"):
        at_level_two(zne={"noise_factors": (1, 2)}, resilience_level=1, default_shots=200)


def test_the_level_is_an_option_like_any_other():
    options = CLBCSOptions(resilience_level=2)
    assert options.readout_mitigation
    for twin in (dataclasses.replace(options, seed=1), pickle.loads(pickle.dumps(options))):
        assert CLBCSEstimator(options=twin).options.resilience_level == 2
    options.resilience_level = 1
    assert options == CLBCSOptions(readout_mitigation=True)
    with pytest.raises(ValueError, match="contradicts"):
        CLBCSOptions(resilience_level=2, readout_mitigation=False)
    estimator = CLBCSEstimator(options={"resilience_level": 2})
    estimator.options.readout_mitigation = False
    with pytest.raises(ValueError, match="contradicts"):
        estimator.run([(CIRCUIT, OBSERVABLE)])


def test_kept_outcomes_extrapolate_other_observables_after_saving(tmp_path):
    result = at_level_two(precision=0.018, keep_outcomes=True)
    (kept,) = result.metadata["outcomes"]
    kept.save(tmp_path / "outcomes")
    loaded, other = Outcomes.load(tmp_path / "outcomes"), SparsePauliOp(["ZI", "ZZ"], [-1, 2])
    assert loaded.shots == result.metadata["shots"]
    for observable in (OBSERVABLE, other):
        value, error = loaded.estimate(observable)
        assert (value, error) == kept.estimate(observable)
        assert abs(value - exact(CIRCUIT, observable)) < 5 * error < 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zne": {"noise_factors": (0.5, 1, 3)}}, "noise_factors.*1 or more"),
        ({"zne": {"noise_factors": (1, np.nan)}}, "noise_factors.*finite"),
        ({"zne": {"noise_factors": (1,)}}, "needs 2 different noise factors"),
        ({"zne": {"noise_factors": (1,), "extrapolator": "fallback"}}, "Any extrapolation needs 2"),
        ({"zne": {"noise_factors": (3, 3)}}, "needs 2 different noise factors"),
        ({"zne": {"extrapolator": "double_exponential"}}, "needs 4 different noise factors"),
        ({"zne": {"extrapolator": ("linear", "polynomial_degree_3")}}, "degree_3' needs 4"),
        ({"zne": {"extrapolator": "cubic"}}, "extrapolator"),
        ({"default_shots": 8}, "3 noise factors, and default_shots is 8"),
        ({"max_shots": 10}, "max_shots=10"),
        ({"zne": {"amplifier": "pea"}}, '"pea".*not supported'),
        ({"resilience": {"pec_mitigation": True}}, "pec_mitigation.*error cancellation"),
        ({"resilience": {"pec": {"max_overhead": 5}}}, r"resilience\.pec .*error cancellation"),
    ],
)
def test_bad_input_is_refused_before_any_shot(options, message):
    sampler = Recording()
    with pytest.raises(ValueError, match=message):
        at_level_two(sampler=sampler, **options)
    assert not sampler.jobs
