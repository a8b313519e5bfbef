"""A stored file with a mutated array is refused by name, or else gives the values it had.

The mutations break the format. One that leaves a valid file, such as another letter in a basis, is
another scheme or plan; against accidents of that kind the archive has checksums.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from helpers import backend_service, estimate, ghz, readout_backend
from qiskit_clbcs import CompositeScheme, Outcomes, Plan, _storage, train
from qiskit_clbcs._experiment import Experiment, Role
from qiskit_clbcs.execution import JobTable, table_from_arrays, table_to_arrays
from qiskit_clbcs.mitigation._twirl import twirled_rows
from qiskit_clbcs.paulis import NO_GATE, Bases, Paulis

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
WITH_GATES = FIXTURES.with_name("format-2")
AT_LEVEL_TWO = FIXTURES.with_name("format-3")
OBSERVABLE = SparsePauliOp(["XX", "ZZ", "ZI"], [1, 2, 2])
SIGNED = ("term_weights", "entry_weights")
# Without these a file still holds all that its values are computed from.
OPTIONAL = ("calibrated_rounds",)
OTHER_TYPES = (bool, np.int8, np.uint16, np.float16, np.float32, np.float64, complex, str)


def scheme_values(path):
    scheme = CompositeScheme.load(path)
    return [scheme.weights, scheme.probabilities, scheme.history, scheme.cost(OBSERVABLE)]


def resumed_values(path):
    return [train(OBSERVABLE, device="cpu", seed=0, checkpoint=path).weights]


def plan_values(path):
    plan = Plan.load(path)
    return [plan.shots, plan.weights().toarray(), plan.variance(Statevector.from_label("r0"))]


def outcome_values(path, observable=OBSERVABLE):
    outcomes = Outcomes.load(path)
    return [outcomes.shots, outcomes.estimate(observable)]


def twirled_experiments():
    bases = Bases.product(Paulis.from_letters(np.array([[0, 0], [2, 2]], np.uint8)))
    rows = twirled_rows(bases, np.array([22, 12]), (5, 1), np.random.default_rng(0))
    return [Experiment(Role.STATE, QuantumCircuit(2), np.zeros(0), np.arange(2), bases, rows)] * 2


def row_values(path):
    build = partial(table_from_arrays, experiments=twirled_experiments(), twirled=True)
    return list(table_to_arrays(_storage.read(path, "checkpoint", build)).values())


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Released files and new ones, each with the function that loads and uses it."""
    folder = tmp_path_factory.mktemp("stored")
    train(OBSERVABLE, device="cpu", seed=0, checkpoint=folder / "training")
    options = {"readout_mitigation": True, "keep_outcomes": True, "precision": 0.05}
    metadata = estimate(ghz(), OBSERVABLE, backend=readout_backend(2), **options).metadata
    metadata["outcomes"][0].save(folder / "outcomes")
    metadata["plans"][0][-1].save(folder / "plan")
    table = JobTable.of(twirled_experiments(), backend_service(readout_backend(2), 30))
    _storage.write(folder / "rows", "checkpoint", table_to_arrays(table))
    return {
        "released scheme": (FIXTURES / "scheme.npz", scheme_values),
        "released soft scheme": (FIXTURES / "soft-scheme.npz", scheme_values),
        "released plan": (FIXTURES / "plan.npz", plan_values),
        "released outcomes": (FIXTURES / "outcomes.npz", outcome_values),
        "plan with gates": (WITH_GATES / "plan.npz", plan_values),
        "outcomes with gates": (
            WITH_GATES / "outcomes.npz",
            partial(outcome_values, observable=SparsePauliOp(["XX", "YY", "XZ"])),
        ),
        "outcomes at level 2": (AT_LEVEL_TWO / "outcomes.npz", outcome_values),
        "training": (folder / "training", resumed_values),
        "plan": (folder / "plan", plan_values),
        "outcomes": (folder / "outcomes", outcome_values),
        "rows": (folder / "rows", row_values),
    }


def with_entry(array, value, rng):
    changed = array.copy()
    changed.flat[rng.integers(array.size)] = value
    return changed


def impossible_entries(name, array):
    if array.dtype.kind == "f":
        is_probability = name in ("kept", "weights", "probabilities")
        return [np.nan, np.inf, -np.inf] + [-0.5] * (name not in SIGNED) + [1.5] * is_probability
    if array.dtype.kind == "i":
        limits = np.iinfo(array.dtype)
        if name.endswith(_storage.GATES):
            return [-2, 3 * array.shape[-1], limits.min, limits.max]
        return [-1, limits.min, limits.max] + [0] * (name in ("format_version", "shots"))
    if array.dtype == np.uint8:
        return [4, 255] + [3] * name.endswith("bases")
    return [1 << 2, 1 << 63] if array.dtype == np.uint64 else []


def broken_versions(name, array, rng):
    yield "one more axis", array[None]
    if array.size:
        for value in impossible_entries(name, array):
            yield f"an entry {value}", with_entry(array, value, rng)
    if array.ndim > 1:
        yield "flat", array.ravel()
    # Nothing else in a file tells a history's length, a scheme's width or how many fits to try.
    free_axes = {"history": (0,), "extrapolators": (0,), "probabilities": (1,)}.get(name, ())
    if name.endswith(_storage.GATES):  # One more layer makes other bases.
        free_axes = (1,)
        yield from (("no layer", array[:, :0]), ("no gate", np.full_like(array, NO_GATE)))
    for axis in set(range(array.ndim)) - set(free_axes):
        if array.shape[axis] and name != "bases":
            yield f"shorter on axis {axis}", np.delete(array, -1, axis)
            yield f"longer on axis {axis}", np.concatenate([array, array.take([0], axis)], axis)
    if name == "bases":
        yield from (("a basis fewer", array[:-1]), ("empty", array[..., :0]))


def save(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)
    return path


def refusal(use, path):
    """The message, or else the values."""
    try:
        return use(path)
    except ValueError as error:
        return str(error)


each_file = pytest.mark.parametrize(
    "which",
    [f"released {kind}" for kind in ("scheme", "soft scheme", "plan", "outcomes")]
    + ["training", "plan", "outcomes", "rows", "plan with gates", "outcomes with gates"]
    + ["outcomes at level 2"],
)


@each_file
def test_a_broken_array_is_refused_with_the_files_name(which, files, tmp_path):
    source, use = files[which]
    arrays, path, rng = dict(np.load(source)), tmp_path / "mutated", np.random.default_rng(0)
    let_through = []
    for name, array in arrays.items():
        rest = {other: one for other, one in arrays.items() if other != name}
        cases = {how: rest | {name: one} for how, one in broken_versions(name, array, rng)}
        if name not in OPTIONAL:
            cases["missing"] = rest
        for how, mutated in cases.items():
            found = refusal(use, save(path, mutated))
            if not isinstance(found, str) or str(path) not in found:
                let_through.append((name, how, found))
    assert not let_through


@each_file
def test_another_type_is_refused_or_gives_the_same_values(which, files, tmp_path):
    source, use = files[which]
    arrays, path = dict(np.load(source)), tmp_path / "mutated"
    expected = use(save(path, arrays))
    swapped = {name: one.astype(one.dtype.newbyteorder()) for name, one in arrays.items()}
    np.testing.assert_equal(use(save(path, swapped)), expected)
    for name, array in arrays.items():
        for dtype in OTHER_TYPES if array.dtype.kind != "U" else (bytes,):
            if array.dtype != dtype:
                found = refusal(use, save(path, arrays | {name: array.astype(dtype)}))
                if isinstance(found, str):
                    assert str(path) in found, (name, dtype)
                else:
                    np.testing.assert_equal(found, expected, err_msg=f"{name} as {dtype}")


def test_outcomes_that_lack_a_round_or_a_calibration_are_refused(files, tmp_path):
    arrays = dict(np.load(files["outcomes"][0]))
    last = len(arrays["kept"]) - 1
    assert last >= 1
    lost = [f"{part}{number}." for part in ("round", "calibration") for number in (0, last)]
    for prefix in (*lost, "round", "calibration", (f"round{last}.", f"calibration{last}.")):
        rest = {name: one for name, one in arrays.items() if not name.startswith(prefix)}
        with pytest.raises(ValueError, match=r"lacking.*damaged"):
            Outcomes.load(save(tmp_path / "lacking", rest))


@pytest.mark.parametrize(
    ("which", "name", "change"),
    [
        ("training", "history", lambda history: history[:0]),
        ("training", "bases", lambda bases: bases[:, :1]),
        ("plan", "terms", partial(np.full_like, fill_value=3)),
        ("plan", "term_weight_columns", np.zeros_like),
        ("plan", "term_weight_offsets", lambda offsets: np.maximum(offsets - 1, 0)),
        ("plan", "qubits", np.flip),
        ("outcomes", "calibration0.bases", np.zeros_like),
        ("plan", "format_version", lambda version: version + 1),
        ("plan with gates", "format_version", lambda version: version - 1),
        ("plan with gates", "basis_gates", lambda gates: gates[..., ::-1]),
        ("plan with gates", "basis_gates", lambda gates: np.where([True, False], gates, NO_GATE)),
        ("outcomes with gates", "format_version", lambda version: version - 1),
        ("outcomes with gates", "entangled_rounds", lambda count: count - 1),
        ("outcomes at level 2", "format_version", lambda version: version - 1),
        ("outcomes at level 2", "noise_factors", lambda factors: factors / 2),
        ("outcomes at level 2", "extrapolators", lambda names: np.full_like(names, "cubic")),
        ("outcomes at level 2", "twirled_parts", lambda count: count - 1),
        ("outcomes at level 2", "round0_factor1.bases", np.flip),
        ("rows", "requests", np.flip),
        ("rows", "bases", lambda bases: bases + 1),
        ("rows", "jobs", lambda jobs: 2 * jobs),
        ("rows", "flips", np.ones_like),
    ],
)
def test_arrays_that_contradict_the_rest_are_refused(which, name, change, files, tmp_path):
    source, use = files[which]
    arrays = dict(np.load(source))
    with pytest.raises(ValueError, match=r"contradictory.*damaged"):
        use(save(tmp_path / "contradictory", arrays | {name: change(arrays[name])}))


def test_a_calibration_with_gates_is_refused(files, tmp_path):
    arrays = dict(np.load(files["outcomes with gates"][0]))
    arrays["calibration0.basis_gates"] = np.array([[[3, 0]]])
    with pytest.raises(ValueError, match="calibration0 is not shots in the Z basis"):
        Outcomes.load(save(tmp_path / "outcomes", arrays))
