"""The paper's table of training times, on a CUDA GPU if there is one and otherwise on the CPU."""

from pathlib import Path

import torch

from harness import Row, Rows, main, publish, timed
from molecules import hamiltonian
from qiskit_clbcs import CompositeScheme, baselines, train

# Seconds on an RTX 2070: OGM, C-LBCS until it reaches OGM's cost, and all of C-LBCS.
PUBLISHED = {
    "LiH": (31.5, 4.2, 37.4),
    "H6": (8.6, 6.0, 46.1),
    "H2O": (23.8, 3.3, 35.5),
    "NH3": (40.6, 5.4, 81.1),
    "N2": (30.1, 5.7, 84.8),
    "C2H2": (69.1, 11.4, 142),
    "C2H4": (181, 25.4, 267),
    "CO2": (286, 43.2, 378),
}
# Not "auto", which would time the CPU under the name of a card that fails.
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


def seconds_to(cost: float, scheme: CompositeScheme) -> float:
    return min((seconds for seconds, found in scheme.history if found <= cost), default=torch.inf)


def times(name: str, data: Path | None) -> Row:
    observable = hamiltonian(name, data)
    ogm_seconds, groups = timed(baselines.overlapped_grouping, observable)
    adam_seconds, adam = timed(train, observable, "adam", device=DEVICE, seed=0)
    default_seconds, default = timed(train, observable, device=DEVICE, seed=0)
    ogm_cost = groups.cost(observable)
    return {
        "OGM": ogm_seconds,
        "Adam to OGM's V": seconds_to(ogm_cost, adam),
        "Adam": adam_seconds,
        "default to OGM's V": seconds_to(ogm_cost, default),
        "default to Adam's V": seconds_to(adam.cost(observable), default),
        "default": default_seconds,
    }


def timing(data: Path | None, fresh: bool) -> None:
    warm_up = hamiltonian("LiH_bk", data)
    baselines.overlapped_grouping(warm_up)
    train(warm_up, "adam", device=DEVICE, adam={"max_steps": 5})
    train(warm_up, device=DEVICE)
    hardware = torch.cuda.get_device_name() if DEVICE == "cuda" else "the CPU"
    rows, table = Rows("timing", fresh), []
    for molecule, published in PUBLISHED.items():
        row = rows.get(f"{molecule} on {hardware}", times, f"{molecule}_jw", data)
        cells = [f"{seconds:.3g}" for seconds in row.values()]
        for column, seconds in enumerate(published):
            cells[column] += f" ({seconds})"
        table.append([molecule, *cells])
    publish("timing", [f"seconds on {hardware}", *row], table)


if __name__ == "__main__":
    main(__doc__, timing)
