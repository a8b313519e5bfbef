import itertools
import subprocess
import sys

import numpy as np
import pytest
import torch
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from helpers import all_bases, basis_chances, covers, molecule, random_observable, slow_cost
from qiskit_clbcs import AdamOptions, CompositeScheme, optimality_gap, train
from qiskit_clbcs.baselines import classical_shadows, l1_sampling
from qiskit_clbcs.paulis._terms import Terms
from qiskit_clbcs.training import _adam, _columns, _search
from qiskit_clbcs.training._monitor import Monitor
from qiskit_clbcs.training._problem import Problem
from qiskit_clbcs.training._ranks import Ranks

SMALL = random_observable(4, 30)
QUICK = {"columns": {}, "adam": {"adam": {"max_steps": 300, "learning_rate": 0.05}}}
both_methods = pytest.mark.parametrize("method", QUICK)


def problem_of(observable):
    return Problem.of(Terms.of(observable), Ranks(torch.device("cpu")), 2**30)


def minimum_by_scipy(observable):
    pairs = [(term, abs(value)) for term, value in observable.to_list() if set(term) != {"I"}]
    table = np.array([[covers(b, term) for b in all_bases(4)] for term, _ in pairs], float)
    squares = np.array([size**2 for _, size in pairs])

    def cost(roots):
        coverage = table @ roots**2
        partial = np.sum(squares / coverage)
        slope = 2 * roots * (partial - (roots @ roots) * (squares / coverage**2) @ table)
        return partial * (roots @ roots), slope

    return minimize(cost, np.ones(81), jac=True, method="L-BFGS-B", tol=1e-14).fun * 16 / 17


def test_reaches_the_minimum_that_a_general_solver_finds():
    assert train(SMALL, seed=0).cost(SMALL) == pytest.approx(minimum_by_scipy(SMALL), rel=3e-3)


@pytest.mark.parametrize("make", [train, l1_sampling, classical_shadows])
def test_gap_is_a_tight_upper_bound(make):
    scheme = make(SMALL)
    excess = scheme.cost(SMALL) / minimum_by_scipy(SMALL)
    assert excess * (1 - 1e-7) <= 1 + optimality_gap(scheme, SMALL) <= excess * 1.005


def test_gap_names_its_limit():
    wide = SparsePauliOp("Z" * 19)
    with pytest.raises(ValueError, match="limited to 18 qubits"):
        optimality_gap(train(wide), wide)


@pytest.mark.parametrize("name", ["lih", "h6"])
def test_molecules_are_proven_within_one_percent(name, request):
    hamiltonian = request.getfixturevalue(name)
    assert optimality_gap(train(hamiltonian, seed=0), hamiltonian) < 0.01


@pytest.mark.parametrize(("name", "published"), [("lih", 6.53), ("h6", 24.93)])
def test_adam_reproduces_the_paper(name, published, request):
    hamiltonian = request.getfixturevalue(name)
    assert train(hamiltonian, "adam", seed=0).cost(hamiltonian) < 1.03 * published


@both_methods
def test_cost_and_history_match_brute_force(method):
    scheme = train(SMALL, method, seed=0, **QUICK[method])
    expected = slow_cost(basis_chances(scheme), SMALL)
    assert scheme.cost(SMALL) == pytest.approx(expected)
    assert scheme.history[-1, 1] == pytest.approx(expected, rel=1e-4)
    assert (np.diff(scheme.history, axis=0) * [1, -1] >= 0).all()


@pytest.mark.parametrize("parametrization", ["softplus", "softmax"])
@pytest.mark.parametrize("rescale", [False, True])
def test_adam_gradient_matches_autograd(parametrization, rescale):
    problem = problem_of(SMALL)
    options = AdamOptions(rescale=rescale, parametrization=parametrization, softplus_beta=2)
    mixture = _adam._Mixture(problem, _adam.random_start(problem, 150, 0), options)
    raws = [one.double().requires_grad_() for one in (mixture._raw_weights, mixture._raw_letters)]
    positive = torch.exp if parametrization == "softmax" else torch.nn.Softplus(beta=2)
    weights, letters = (positive(one) for one in raws)
    weights, letters = weights / weights.sum(), letters / letters.sum(1, keepdim=True)
    padded = torch.cat([letters, torch.ones_like(letters[:, :1])], 1)
    coverage = padded[torch.arange(4), problem.letters.long()].prod(1) @ weights
    (problem.sizes**2 / coverage).sum().backward()
    mixture.step(torch.arange(len(problem.sizes)))
    expected = raws[1].grad / weights.detach() if rescale else raws[1].grad
    assert torch.allclose(mixture._raw_weights.grad.double(), raws[0].grad, rtol=1e-2, atol=1e-3)
    assert torch.allclose(mixture._raw_letters.grad.double(), expected, rtol=1e-2, atol=1e-3)


@both_methods
def test_every_tensor_is_made_on_the_chosen_device(method):
    """With "meta" as the default, a tensor made without a device has no data and fails."""
    expected = train(SMALL, method, seed=0, **QUICK[method])
    with torch.device("meta"):
        scheme = train(SMALL, method, device="cpu", seed=0, **QUICK[method])
        assert len(train(SMALL, method, 3, "cpu", start=scheme, **QUICK[method]).weights) == 3
        assert optimality_gap(scheme, SMALL, device="cpu") < 10
    assert np.array_equal(scheme.weights, expected.weights)


@both_methods
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_agrees_with_the_cpu(method, lih):
    costs = [
        train(lih, method, device=one, seed=0, **QUICK[method]).cost(lih) for one in ("cuda", "cpu")
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.02)


def test_a_search_on_sampled_terms_nears_the_proven_minimum(lih, monkeypatch):
    monkeypatch.setattr(_search, "_MAX_TERMS_UNSAMPLED", 10)
    assert optimality_gap(train(lih, seed=0), lih) < 0.02


def test_small_memory_budget_and_grouped_start_reach_the_same_cost(lih, monkeypatch):
    expected = train(lih, seed=0).cost(lih)
    monkeypatch.setattr(_columns, "_MAX_SEEDS", 10)
    assert train(lih, seed=0, memory_budget=2**19).cost(lih) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("cap", [1, 5, 1000])
def test_num_subschemes_caps_and_still_covers(cap):
    scheme = train(SMALL, num_subschemes=cap, seed=0)
    assert len(scheme.weights) <= cap
    assert scheme.cost(SMALL) < classical_shadows(SMALL).cost(SMALL)


@pytest.mark.parametrize("cap", [5, 12, 30])
def test_a_few_subschemes_end_no_higher_than_adam(cap):
    observable = random_observable(6, 80)
    by_adam = train(
        observable, "adam", cap, seed=0, adam={"max_steps": 2000, "learning_rate": 0.02}
    )
    assert train(observable, num_subschemes=cap, seed=0).cost(observable) < by_adam.cost(observable)


@both_methods
def test_start_from_the_previous_geometry(method, lih):
    stretched = molecule("Li 0 0 0; H 0 0 1.7").hamiltonian
    cold = train(stretched, method, seed=0, **QUICK[method])
    warm = train(stretched, method, seed=0, start=train(lih, seed=0), **QUICK[method])
    assert warm.history[0, 1] < 0.95 * cold.history[0, 1]
    assert warm.cost(stretched) < 1.01 * cold.cost(stretched)


@both_methods
def test_time_limit_stops_early_with_a_usable_scheme(method, lih):
    scheme = train(lih, method, seed=0, time_limit=1e-6)
    assert len(scheme.history) <= 2
    assert np.isfinite(scheme.cost(lih))


@both_methods
@pytest.mark.parametrize("cap", [None, 4])
def test_ctrl_c_keeps_the_best_so_far_and_the_checkpoint_resumes(
    method, cap, monkeypatch, tmp_path
):
    calls, record = itertools.count(1), Monitor.record

    def interrupted(self, *found):
        record(self, *found)
        if next(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "record", interrupted)
    settings = {"checkpoint": tmp_path / "saved", "seed": 0, **QUICK[method]}
    with pytest.warns(UserWarning, match="interrupted"):
        early = train(SMALL, method, cap, **settings)
    assert len(early.weights) <= (cap or 81)
    assert np.array_equal(CompositeScheme.load(tmp_path / "saved").weights, early.weights)
    resumed = train(SMALL, method, cap, **settings)
    assert resumed.cost(SMALL) <= early.cost(SMALL) * 1.001
    assert cap or np.array_equal(resumed.history[:2], early.history)
    with pytest.raises(ValueError, match="not a checkpoint of these terms"):
        train(random_observable(4, 5), method, **settings)


def test_progress_is_shown_only_when_wanted(capsys):
    train(SMALL)
    assert capsys.readouterr().err == ""
    train(SMALL, progress=True)
    assert "Training" in capsys.readouterr().err


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_scale_and_idle_qubits_do_not_matter(scale):
    wide = SMALL.apply_layout([3, 64, 65, 126], 127) * scale
    scheme = train(wide, seed=0)
    assert scheme.probabilities.shape[1:] == (127, 3)
    assert scheme.cost(wide) == pytest.approx(
        minimum_by_scipy(SMALL) * 17 / 16 * scale**2, rel=0.01
    )


def test_identity_costs_nothing():
    assert train(SparsePauliOp("II", 2.0)).cost(SparsePauliOp("II", 2.0)) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "sgd"}, "'columns' or 'adam'"),
        ({"num_subschemes": 0}, "num_subschemes"),
        ({"device": "abacus"}, 'device="cpu"'),
        ({"seed": "x"}, "seed must be"),
        ({"time_limit": -1}, "time_limit"),
        ({"adam": {}}, "pass that method too"),
        ({"method": "adam", "adam": {"batch_size": 0}}, "batch_size"),
        ({"start": CompositeScheme([1], [[[1, 0, 0]]])}, "1 qubits and the observable 4"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(SMALL, **arguments)


def test_importing_does_not_import_torch_or_extras():
    heavy = {"torch", "matplotlib", "qiskit_ibm_runtime"}
    code = f"import sys, qiskit_clbcs.plots; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_resuming_with_a_cap_keeps_a_better_checkpoint(tmp_path):
    observable, path = random_observable(6, 60), tmp_path / "checkpoint"
    first = train(observable, num_subschemes=5, seed=0, checkpoint=path)
    hurried = train(observable, num_subschemes=5, seed=0, checkpoint=path, time_limit=1e-6)
    for scheme in (hurried, CompositeScheme.load(path)):
        assert scheme.cost(observable) == pytest.approx(first.cost(observable), rel=1e-4)
