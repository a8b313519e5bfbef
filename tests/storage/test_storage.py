"""Schemes, plans and outcomes survive saving, and bad files say what is wrong."""

import io
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import entangled_run
import level_two_run
from faults import Recording
from helpers import assert_close, estimate, exact, ghz, random_state_circuit
from qiskit_clbcs import CLBCSEstimator, CompositeScheme, Outcomes, Plan
from random_inputs import quick, seeds

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
KINDS = {"scheme": CompositeScheme, "plan": Plan, "outcomes": Outcomes}
# The fixtures are of this observable in a Bell state.
OBSERVABLE = SparsePauliOp(["XX", "ZZ", "ZI"], [1, 2, 2])
each_kind = pytest.mark.parametrize("kind", KINDS)


def rewritten(source, target, **changes):
    with np.load(source) as arrays, target.open("wb") as file:
        np.savez(file, **{**arrays, **changes})
    return target


def test_format_1_still_opens():
    cost = (1 + 8**0.5) ** 2 * 4 / 5
    assert CompositeScheme.load(FIXTURES / "scheme.npz").cost(OBSERVABLE) == pytest.approx(
        cost, rel=1e-4
    )
    assert CompositeScheme.load(FIXTURES / "soft-scheme.npz").cost(OBSERVABLE) == pytest.approx(
        57 * 4 / 5
    )
    plan = Plan.load(FIXTURES / "plan.npz")
    assert SparsePauliOp(plan.terms, plan.weights().sum(axis=0)).equiv(OBSERVABLE)
    outcomes = Outcomes.load(FIXTURES / "outcomes.npz")
    assert outcomes.shots == 400
    assert outcomes.estimate(SparsePauliOp(["XX", "ZZ"]))[0] == pytest.approx(2)


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    sampler, folder = Recording(), shutil.copytree(FIXTURES / "checkpoint", tmp_path / "copy")
    estimator = CLBCSEstimator(
        sampler=sampler, options={"checkpoint": folder, "default_shots": 400}
    )
    assert estimator.run([(ghz(), OBSERVABLE)]).result()[0].metadata["shots"] == 400
    assert not sampler.jobs


def test_format_2_still_opens_and_saves_as_it_was(tmp_path):
    folder, state = entangled_run.FOLDER, Statevector(entangled_run.CIRCUIT)
    plan, outcomes = Plan.load(folder / "plan.npz"), Outcomes.load(folder / "outcomes.npz")
    assert any(plan.entangling_circuits())
    weights = plan.weights().sum(axis=0)  # of what the round before had left
    scale = sum(abs(entangled_run.OBSERVABLE.coeffs)) / sum(abs(weights))
    assert SparsePauliOp(plan.terms, scale * weights).equiv(entangled_run.OBSERVABLE)
    for term in entangled_run.OBSERVABLE:
        value, error = outcomes.estimate(term)
        assert abs(value - state.expectation_value(term).real) < 5 * error < 0.3
    for name, loaded in (("plan.npz", plan), ("outcomes.npz", outcomes)):
        loaded.save(tmp_path / name)
        np.testing.assert_equal(dict(np.load(tmp_path / name)), dict(np.load(folder / name)))


def test_a_checkpoint_of_format_2_still_resumes(tmp_path):
    folder = shutil.copytree(entangled_run.FOLDER / "half-finished", tmp_path / "copy")
    stored = sum(len(np.load(path)["bits"]) for path in folder.rglob("*-bits.npz"))
    result = entangled_run.make(folder, sampler := Recording(seed=10**12))
    assert_close(result, exact(entangled_run.CIRCUIT, entangled_run.OBSERVABLE))
    assert stored < result.metadata["shots"] == stored + sampler.shots
    assert len(list(folder.iterdir())) == 1


def test_format_3_still_opens_and_saves_as_it_was(tmp_path):
    path = level_two_run.FOLDER / "outcomes.npz"
    outcomes = Outcomes.load(path)
    assert (np.load(path)["format_version"], outcomes.shots) == (3, 4000)
    for term in level_two_run.OBSERVABLE[:3]:
        value, error = outcomes.estimate(term)
        assert abs(value - exact(level_two_run.CIRCUIT, term)) < 5 * error < 0.4
    outcomes.save(tmp_path / "outcomes")
    np.testing.assert_equal(dict(np.load(tmp_path / "outcomes")), dict(np.load(path)))


def test_a_checkpoint_of_format_3_still_resumes(tmp_path):
    folder = shutil.copytree(level_two_run.FOLDER / "half-finished", tmp_path / "copy")
    stored = sum(len(np.load(path)["bits"]) for path in folder.rglob("*-bits.npz"))
    result = level_two_run.make(folder, sampler := Recording(seed=10**12))
    assert_close(result, exact(level_two_run.CIRCUIT, level_two_run.OBSERVABLE))
    assert 0 < stored < result.metadata["shots"] == stored + sampler.shots == 4000
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(
    ("depth", "observable", "has_gates"),
    [(0, ["XX", "ZZ"], False), (1, ["XI", "IZ"], False), (1, ["XX", "ZZ"], True)],
)
def test_only_files_with_gates_have_format_2(depth, observable, has_gates, tmp_path):
    options = {"entangling_depth": depth, "keep_outcomes": True, "checkpoint": tmp_path}
    metadata = estimate(ghz(), SparsePauliOp(observable), sampler=Recording(), **options).metadata
    metadata["plans"][0][-1].save(tmp_path / "plan.npz")
    metadata["outcomes"][0].save(tmp_path / "outcomes.npz")
    for path in tmp_path.rglob("*.npz"):
        holds_bases = path.stem in ("plan", "outcomes")
        assert np.load(path)["format_version"] == 1 + (has_gates and holds_bases)


@each_kind
@pytest.mark.parametrize("name", ["no suffix", "é ü.npz", "other.bin"])
def test_round_trip_to_exactly_the_path_given(kind, name, tmp_path):
    KINDS[kind].load(FIXTURES / f"{kind}.npz").save(str(tmp_path / name))
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert len(repr(KINDS[kind].load(tmp_path / name))) < 100
    with np.load(FIXTURES / f"{kind}.npz") as before, np.load(tmp_path / name) as after:
        assert set(before) == set(after)
        assert all(np.array_equal(before[name], after[name]) for name in before)


@each_kind
def test_bad_files_say_what_is_wrong(kind, tmp_path):
    source, path = FIXTURES / f"{kind}.npz", tmp_path / "bad"

    def refused(message):
        with pytest.raises(ValueError, match=message):
            KINDS[kind].load(path)

    for length in (0, 3, 100, source.stat().st_size - 10):
        path.write_bytes(source.read_bytes()[:length])
        refused("truncated")
    for foreign in (b"hello", pickle.dumps({})):
        path.write_bytes(foreign)
        refused("not a qiskit-clbcs file")
    rewritten(source, path, kind="something else")
    refused("not a qiskit-clbcs file")
    rewritten(source, path, kind="qiskit-clbcs checkpoint")
    refused("of kind 'checkpoint'")
    rewritten(source, path, format_version=4)
    refused("newer.*Upgrade")
    rewritten(source, path, extra=np.array([{}], object))
    refused("damaged")
    rewritten(source, path, weights=np.ones(3), qubits=np.array([5, 1]))
    refused("damaged")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    )
    with zipfile.ZipFile(shutil.copy(source, path), "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    refused("too large")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, scheme = tmp_path / "scheme", CompositeScheme.load(FIXTURES / "scheme.npz")
    path.write_text("old")

    def full_disk(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="disk full"):
        scheme.save(path)
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"]


def test_outcomes_serve_other_observables_that_they_cover(tmp_path):
    circuit = QuantumCircuit(3).compose(random_state_circuit(2), [0, 2])
    metadata = estimate(
        circuit, SparsePauliOp(["XIX", "ZIZ"]), precision=0.005, keep_outcomes=True
    ).metadata
    metadata["outcomes"][0].save(tmp_path / "outcomes")
    outcomes, other = (
        Outcomes.load(tmp_path / "outcomes"),
        SparsePauliOp(["IIX", "ZII", "III"], [1, 2, 3]),
    )
    value, std = outcomes.estimate(other)
    assert abs(value - exact(circuit, other)) < 5 * std < 0.1
    assert set(outcomes.bases.to_labels()) == {"XIX", "ZIZ"}
    for label in ("XIZ", "IZI"):
        with pytest.raises(ValueError, match=f"do not cover {label}"):
            outcomes.estimate(SparsePauliOp([label, "ZIZ"]))
    with pytest.raises(ValueError, match="apply_layout"):
        outcomes.estimate(SparsePauliOp("ZZ"))
    plan = metadata["plans"][0][-1]
    plan.save(tmp_path / "plan")
    assert Plan.load(tmp_path / "plan").variance(Statevector(circuit)) == plan.variance(
        Statevector(circuit)
    )


@quick
@given(seeds, st.integers(1, 5), st.integers(1, 70), st.booleans())
def test_schemes_survive_saving(tmp_path_factory, seed, count, qubits, pure):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "scheme"
    soft = rng.dirichlet([1, 1, 1], (count, qubits))
    probabilities = np.eye(3)[soft.argmax(axis=2)] if pure else soft
    weights = rng.dirichlet(np.ones(count))
    CompositeScheme(weights, probabilities).save(path)
    loaded = CompositeScheme.load(path)
    assert np.array_equal(loaded.weights, weights)
    assert np.array_equal(loaded.probabilities, probabilities)
