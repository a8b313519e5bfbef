"""The paper's cost V: its table, the default trainer on every molecule, and two of its curves."""

from pathlib import Path

from matplotlib.figure import Figure

from adam import adam_cost
from harness import Row, Rows, main, publish, save_figure, timed
from molecules import hamiltonian
from qiskit_clbcs import baselines, compare, optimality_gap, train

# Table 1 of the paper, JW and then BK: Derand, OGM, ShadowGrouping, C-LBCS.
PUBLISHED = {
    "LiH": ((8.26, 7.62, 6.85, 6.53), (10.68, 7.85, 7.16, 6.77)),
    "H6": ((32.64, 30.47, 27.35, 24.93), (48.25, 35.91, 35.21, 30.68)),
    "H2O": ((712, 479, 432, 430), (891, 518, 454, 455)),
    "NH3": ((833, 357, 289, 287), (1111, 399, 312, 309)),
    "N2": ((1571, 1115, 827, 811), (2002, 1045, 852, 841)),
    "C2H2": ((1708, 880, 638, 580), (2424, 879, 645, 614)),
    "C2H4": ((3692, 1481, 1004, 928), (4908, 1641, 1040, 1018)),
    "CO2": ((11655, 3500, 2442, 2335), (16349, 4169, 2754, 2677)),
}
MOLECULES = ("LiH", "H6", "H2O", "NH3", "H8", "N2", "H10", "C2H2", "H12", "C2H4", "CO2")
ENCODINGS = ("jw", "bk")
RIVALS = {
    "Derand": baselines.DerandomizedShadows,
    "OGM": baselines.overlapped_grouping,
    "ShadowGrouping": baselines.ShadowGrouping,
}


def trained(name: str, data: Path | None) -> Row:
    observable = hamiltonian(name, data)
    scheme = train(observable, seed=0)
    gap = optimality_gap(scheme, observable) if observable.num_qubits <= 16 else None
    size = {"qubits": observable.num_qubits, "terms": len(observable)}
    return size | {"cost": scheme.cost(observable), "gap": gap}


def costs(data: Path | None, fresh: bool) -> None:
    rows, lines = Rows("costs", fresh), []
    for molecule in MOLECULES:
        pair = [
            rows.get(name, trained, name, data) for name in (f"{molecule}_{e}" for e in ENCODINGS)
        ]
        cells = [(f"{row['cost']:.4g}", f"{row['gap'] or 0:.2%}") for row in pair]
        cost, gap = (" / ".join(both) for both in zip(*cells, strict=True))
        proven = "" if pair[0]["gap"] is None else gap
        lines.append([molecule, pair[0]["qubits"], pair[0]["terms"], cost, proven])
    header = ["molecule", "qubits", "terms", "V, JW / BK"]
    publish("costs", [*header, "proven gap to the minimum"], lines)


def rival_costs(name: str, data: Path | None) -> Row:
    return compare(hamiltonian(name, data), RIVALS, seed=0).costs


def table(data: Path | None, fresh: bool) -> None:
    rows, lines = Rows("rivals", fresh), []
    for molecule, both in PUBLISHED.items():
        for encoding, published in zip(ENCODINGS, both, strict=True):
            name = f"{molecule}_{encoding}"
            ours = [
                *rows.get(name, rival_costs, name, data).values(),
                adam_cost(name, "both", data),
            ]
            cells = [f"{one:.4g} ({theirs})" for one, theirs in zip(ours, published, strict=True)]
            default = Rows("costs").get(name, trained, name, data)["cost"]
            lines.append([f"{molecule}, {encoding.upper()}", *cells, f"{default:.4g}"])
    publish("paper", ["molecule", *RIVALS, "Adam", "default trainer"], lines)


def capped(name: str, method: str, count: int, data: Path | None) -> Row:
    observable = hamiltonian(name, data)
    seconds, scheme = timed(train, observable, method, count, seed=0)
    return {"cost": scheme.cost(observable), "seconds": seconds}


def subschemes(data: Path | None, fresh: bool) -> None:
    rows, figure = Rows("subschemes", fresh), Figure(figsize=(8, 3.4), layout="constrained")
    counts, lines = (5, 10, 20, 30, 100, 300), []
    for method in ("adam", "columns"):
        train(hamiltonian("LiH_bk", data), method, 5, time_limit=1)  # loads torch and the kernels
    for axes, molecule in zip(figure.subplots(1, 2), ("LiH", "H6"), strict=True):
        name = f"{molecule}_jw"
        found = {
            label: [rows.get(f"{name} {method} {k}", capped, name, method, k, data) for k in counts]
            for method, label in (("adam", "Adam"), ("columns", "default trainer"))
        }
        for label, line in found.items():
            axes.loglog(counts, [row["cost"] for row in line], "o-", label=label)
        for count, adam, ours in zip(counts, *found.values(), strict=True):
            lines.append(
                [molecule, count, *adam.values(), *ours.values(), ours["cost"] / adam["cost"]]
            )
        rivals = Rows("rivals").get(name, rival_costs, name, data)
        for rival, style in (("OGM", ":"), ("ShadowGrouping", "--")):
            axes.axhline(rivals[rival], color="0.4", linestyle=style, label=rival)
        axes.set(title=molecule, xlabel="num_subschemes", ylabel="cost V")
    axes.legend()
    save_figure(figure, "subschemes")
    header = ["molecule", "`num_subschemes`", "Adam: V", "s", "default: V", "s", "ratio of V"]
    publish("subschemes", header, lines)


def by_budget(name: str, shots: tuple[int, ...], data: Path | None) -> Row:
    observable = hamiltonian(name, data)
    ours, rival = train(observable, seed=0), baselines.ShadowGrouping(observable)
    ways = {
        "ShadowGrouping": (rival, "sampled"),
        "C-LBCS, independent draws": (ours, "sampled"),
        "C-LBCS, whole shots": (ours, "optimal"),
    }
    return {
        label: [
            compare(observable, {"": scheme}, shots=count, allocation=way, seed=0).costs[""]
            for count in shots
        ]
        for label, (scheme, way) in ways.items()
    }


def budgets(data: Path | None, fresh: bool) -> None:
    shots = (100, 300, 1000, 3000, 10_000, 30_000, 100_000)
    row = Rows("budgets", fresh).get("CO2", by_budget, "CO2_jw", shots, data)
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, line in row.items():
        axes.loglog(shots, line, "o-", label=label)
    axes.set(title="CO2", xlabel="shots", ylabel="cost V")
    axes.legend()
    save_figure(figure, "budgets")
    publish("budgets", ["shots", *row], zip(shots, *row.values(), strict=True))


if __name__ == "__main__":
    main(__doc__, costs, table, subschemes, budgets)
