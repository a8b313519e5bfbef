"""The jobs and billed seconds of runs on IBM's sampler in local mode, beside their previews."""

import time
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2, Session

from harness import Row, Rows, in_new_process, main, publish
from molecules import frozen_core_lih, hamiltonian
from noisy_device import device, optimised_ansatz
from qiskit_clbcs import CLBCSEstimator
from trajectories import hasten_local_twirling

WARM_CALLS = 8
STEP = 0.03  # rad, the typical move of each angle from one energy of a loop to the next
CASES = [  # the molecule, the level and what is asked for
    *((name, level, {"default_precision": 0.01}) for name in ("H4", "LiH") for level in (0, 1)),
    ("LiH", 0, {"default_precision": 0.003}),
    ("LiH", 2, {"default_precision": 0.03}),
    ("H4", 0, {"default_shots": 10_000}),
    ("LiH", 1, {"default_shots": 100_000}),
]


def loop(name: str, level: int, asked: dict, data: Path | None) -> Row:
    """A cold call and then warm ones, each with new angles, under readout error."""
    observable = frozen_core_lih()[-1] if name == "LiH" else hamiltonian("H4_jw", data)
    circuit, angles = optimised_ansatz(name, observable)
    options = {"seed": 0, "resilience_level": level} | asked
    estimator = CLBCSEstimator(sampler=SamplerV2(device(8, 0)), options=options)
    rng, calls = np.random.default_rng(0), []
    for _ in range(1 + WARM_CALLS):
        angles = angles + rng.normal(0, STEP, len(angles))
        pubs = [(circuit.assign_parameters(angles), observable)]
        preview, metadata = estimator.preview(pubs), estimator.run(pubs).result()[0].metadata
        call = {key: metadata[key] for key in ("jobs", "shots", "billed_seconds")}
        call["previewed"] = {"shots": preview.shots, "billed_seconds": preview.billed_seconds}
        calls.append(call)
    return {"terms": len(observable), "calls": calls}


def loops(data: Path | None, fresh: bool) -> list[Row]:
    rows = Rows("bill", fresh)
    return [rows.get(str(case), loop, *case, data) for case in CASES]


def jobs(data: Path | None, fresh: bool) -> None:
    table = []
    for (name, level, asked), row in zip(CASES, loops(data, fresh), strict=True):
        cold, *warm = row["calls"]
        goal = asked.get("default_precision") or f"{asked['default_shots']:,} shots"
        means = [float(np.mean([one[key] for one in warm])) for key in ("jobs", "billed_seconds")]
        table.append(
            [name, row["terms"], level, str(goal), cold["jobs"], cold["billed_seconds"], *means]
        )
    header = ["molecule", "terms", "level", "asked", "cold: jobs", "billed, s"]
    publish("bill", [*header, "warm: jobs", "billed, s"], table)


def preview(data: Path | None, fresh: bool) -> None:
    """`_SEEN`, in estimator/_preview.py, repeats this table."""
    kinds: dict[str, list[Row]] = {"cold": [], "warm": [], "fixed shots": []}
    for (_, _, asked), row in zip(CASES, loops(data, fresh), strict=True):
        for number, call in enumerate(row["calls"]):
            kind = "fixed shots" if "default_shots" in asked else "warm" if number else "cold"
            kinds[kind].append(call)
    table = []
    for kind, calls in kinds.items():
        keys = ("shots", "billed_seconds")
        ratios = [[call[key] / call["previewed"][key] for call in calls] for key in keys]
        table.append([kind, len(calls), *(f"{min(own):.2f} to {max(own):.2f}" for own in ratios)])
    publish("preview", ["run", "calls", "shots over preview", "billed seconds over preview"], table)


class Clocked(SamplerV2):
    """Finishes each job within `run`, so that the time between two calls is all ours."""

    spans: list[tuple[float, float]]

    def run(self, pubs, *, shots=None):
        start = time.perf_counter()
        job = super().run(pubs, shots=shots)
        job.result()
        self.spans.append((start, time.perf_counter()))
        return job


def co2_in_a_session(depth: int, precision: float, data: Path | None) -> Row:
    """Near the Hartree-Fock state, with every qubit turned a little."""
    observable = hamiltonian("CO2_jw", data)
    circuit = QuantumCircuit(observable.num_qubits)
    circuit.x(range(22))
    circuit.ry(0.1, circuit.qubits)
    with Session(AerSimulator(method="matrix_product_state")) as session:
        sampler = Clocked(session)
        sampler.spans = []
        estimator = CLBCSEstimator(sampler=sampler, options={"seed": 0, "entangling_depth": depth})
        start = time.perf_counter()
        metadata = estimator.run([(circuit, observable)], precision=precision).result()[0].metadata
    starts, ends = np.array(sampler.spans).T
    return {
        "shots": metadata["shots"],
        "jobs": metadata["jobs"],
        "before": starts[0] - start,
        "gap": (starts[1:] - ends[:-1]).max(),
    }


def gaps(data: Path | None, fresh: bool) -> None:
    rows, table = Rows("gaps", fresh), []
    for depth in (0, 1):
        row = rows.get(str(depth), in_new_process, co2_in_a_session, depth, 0.1, data)
        table.append([depth, *row.values()])
    header = ["`entangling_depth`", "shots", "jobs", "before the first job, s", "longest gap, s"]
    publish("gaps", header, table)


if __name__ == "__main__":
    hasten_local_twirling()
    main(__doc__, jobs, preview, gaps)
