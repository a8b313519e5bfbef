"""Hydrogen chains of up to a million terms. Each measurement has a process of its own."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, SparsePauliOp

from chains import chain
from harness import CACHE, Row, Rows, in_new_process, main, peak_gib, publish, save_figure, timed
from qiskit_clbcs import CLBCSEstimator, CompositeScheme, train
from qiskit_clbcs.paulis._terms import Terms
from qiskit_clbcs.schemes._grouping import first_fit

MEDIUM, LARGE = 20, 34  # atoms
SHORT_SECONDS, LONG_SECONDS = 90, 540
LARGE_SCHEME = CACHE / f"scheme-{LARGE}.npz"  # Trained by "large", and read by "estimate".


def sorted_insertion(atoms: int) -> Row:
    """With optimal shots, each group costs the root of its summed squares."""
    terms = Terms.of(chain(atoms))
    sizes = terms.sizes()
    seconds, (groups, _) = timed(first_fit, terms.paulis, np.argsort(-sizes, kind="stable"))
    cost = np.sqrt(np.bincount(groups, sizes**2)).sum() ** 2
    return {"cost": cost, "bases": int(groups.max()) + 1, "seconds": seconds, "gib": peak_gib()}


def trained(atoms: int, settings: dict, path: Path | None = None) -> Row:
    train(chain(4))
    observable, idle = chain(atoms), peak_gib()
    seconds, scheme = timed(train, observable, seed=0, **settings)
    row = {"cost": scheme.history[-1, 1], "bases": len(scheme.weights), "seconds": seconds}
    row |= {"gib": peak_gib(), "idle": idle, "terms": len(observable)}
    if path is not None:
        scheme.save(path)
    return row | {"history": scheme.history.tolist()}


def three_rounds(atoms: int) -> Row:
    """The first scheme and three rounds of search: as many steps at every size."""
    return Rows("growth").get(str(atoms), in_new_process, trained, atoms, {"tolerance": 0.999})


def beside_sorted_insertion(name: str, atoms: int, runs: dict[str, Row]) -> None:
    peer = Rows(name).get("peer", in_new_process, sorted_insertion, atoms)
    table = [
        [label, *(row.get(key, "") for key in ("cost", "bases", "seconds", "gib"))]
        for label, row in ({"sorted insertion": peer} | runs).items()
    ]
    publish(name, ["", "V", "bases", "seconds", "GiB"], table)


def medium(data: Path | None, fresh: bool) -> None:
    settings = {"time_limit": LONG_SECONDS, "tolerance": 1e-9}
    long = Rows("medium", fresh).get("long", in_new_process, trained, MEDIUM, settings)
    seconds, cost = max(record for record in long["history"] if record[0] <= SHORT_SECONDS)
    runs = {
        f"`train`, after {SHORT_SECONDS} s": {"cost": cost, "seconds": seconds},
        f"the same run, after {LONG_SECONDS} s": long,
    }
    beside_sorted_insertion("medium", MEDIUM, runs)


def large(data: Path | None, fresh: bool) -> None:
    settings = {"time_limit": LONG_SECONDS}
    row = Rows("large", fresh).get("long", in_new_process, trained, LARGE, settings, LARGE_SCHEME)
    beside_sorted_insertion("large", LARGE, {f"`train`, `time_limit={LONG_SECONDS}`": row})


def stabilizer_value(circuit: QuantumCircuit, observable: SparsePauliOp) -> float:
    """Pull each term back to the all-zero state, where only strings of Z have a mean."""
    pulled = observable.paulis.evolve(Clifford(circuit))
    means = ~pulled.x.any(axis=1) * (-1j) ** pulled.phase
    return float((observable.coeffs @ means).real)


def estimated() -> Row:
    observable, circuit = chain(LARGE), QuantumCircuit(2 * LARGE)
    highest = np.array([LARGE // 2 - 1, LARGE + LARGE // 2 - 1]).tolist()
    # Half Hartree-Fock, and half with its highest pair raised by one orbital.
    circuit.h(highest[0] + 1)
    circuit.cx(highest[0] + 1, [*highest, highest[1] + 1])
    circuit.x([*range(highest[0] + 1), *range(LARGE, highest[1] + 1)])
    scheme = CompositeScheme.load(LARGE_SCHEME)
    estimator = CLBCSEstimator(options={"scheme": scheme, "seed": 0, "default_precision": 0.2})
    (result,) = estimator.run([(circuit, observable)]).result()
    row = {name: result.metadata[name] for name in ("shots", "num_bases", "rounds")}
    row |= {"seconds": time.process_time(), "gib": peak_gib()}
    value = f"{result.data.evs:.2f} ± {result.data.stds:.2f}"
    return row | {"value": value, "exact": f"{stabilizer_value(circuit, observable):.2f}"}


def estimate(data: Path | None, fresh: bool) -> None:
    large(data, fresh=False)
    row = Rows("estimate", fresh).get("large", in_new_process, estimated)
    header = ["shots", "bases", "rounds", "CPU seconds", "GiB", "estimate, Ha", "exact"]
    publish("estimate", header, [row.values()])


def growth(data: Path | None, fresh: bool) -> None:
    Rows("growth", fresh)
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    found = [three_rounds(atoms) for atoms in (6, 10, 14, MEDIUM, LARGE)]
    terms = np.array([row["terms"] for row in found])
    lines = {
        "seconds": [row["seconds"] for row in found],
        "GiB above the idle process": [row["gib"] - found[0]["idle"] for row in found],
    }
    exponents = []
    for axes, (label, line) in zip(figure.subplots(1, 2), lines.items(), strict=True):
        slope, offset = np.polyfit(np.log(terms), np.log(line), 1)
        axes.loglog(terms, line, "o")
        axes.loglog(terms, np.exp(offset) * terms**slope, "0.5", label=f"exponent {slope:.2f}")
        axes.set(xlabel="terms", ylabel=label)
        axes.legend()
        exponents.append(slope)
    save_figure(figure, "growth")
    table = [*zip(terms.tolist(), *lines.values(), strict=True), ("fitted exponent", *exponents)]
    publish("growth", ["terms", *lines], table)


def under_torchrun(method: str, atoms: int) -> Row:
    chain(4), chain(atoms)
    script = Path(__file__).with_name("two_ranks.py")
    launch = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    command = [*launch, "--master-addr", "127.0.0.1", script, method, str(atoms)]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def ranks(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("ranks", fresh), []
    for method, atoms in (("columns", MEDIUM), ("adam", 14)):
        row = rows.get(method, under_torchrun, method, atoms)
        one, two, apart = (np.array(row[way]) for way in ("alone", "together", "apart"))
        costs = " / ".join(f"{cost:.1f}" for cost in row["costs"])
        ratio = f"{np.median(one / two):.2f} ({min(one / two):.2f} to {max(one / two):.2f})"
        times = np.median(one), np.median(two), ratio, np.median(2 * one / apart)
        table.append([f'`"{method}"` on H{atoms}', costs, *times])
    header = ["method", "V, one rank / two", "seconds, one rank", "seconds, two", "ratio"]
    publish("ranks", [*header, "the machine's ceiling"], table)


if __name__ == "__main__":
    main(__doc__, medium, large, estimate, growth, ranks)
