"""The ablation of the paper's trainer."""

from pathlib import Path

from harness import Row, Rows, main, publish
from molecules import hamiltonian
from qiskit_clbcs import AdamOptions, train

VARIANTS = {
    "none": AdamOptions(rescale=False, weight_learning_rate=5e-3),
    "rescale": AdamOptions(weight_learning_rate=5e-3),
    "two rates": AdamOptions(rescale=False),
    "both": AdamOptions(),
}
PAPER_ABLATION = {
    "H6": (25.67, 25.35, 25.59, 24.93),
    "N2": (825, 807, 815, 811),
    "H8": (91.52, 88.76, 83.71, 83.54),
    "H10": (251, 229, 222, 219),
    "H12": (581, 521, 501, 496),
}


def adam_run(name: str, variant: str, data: Path | None) -> Row:
    observable = hamiltonian(name, data)
    scheme = train(observable, "adam", seed=0, adam=VARIANTS[variant])
    return {"cost": scheme.cost(observable), "subschemes": len(scheme.weights)}


def adam_cost(name: str, variant: str, data: Path | None) -> float:
    return float(Rows("adam").get(f"{name} {variant}", adam_run, name, variant, data)["cost"])


def ablation(data: Path | None, fresh: bool) -> None:
    Rows("adam", fresh)
    table = []
    for molecule, published in PAPER_ABLATION.items():
        costs = [adam_cost(f"{molecule}_jw", variant, data) for variant in VARIANTS]
        cells = [f"{ours:.4g} ({theirs})" for ours, theirs in zip(costs, published, strict=True)]
        table.append([molecule, *cells])
    publish("ablation", ["molecule", *VARIANTS], table)


if __name__ == "__main__":
    main(__doc__, ablation)
