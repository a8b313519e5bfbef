"""What the benchmarks share: arguments, rows that resume, peak memory, and the docs' tables."""

import argparse
import json
import re
import resource
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

CACHE = Path(__file__).parent / "cache"
DOCS = Path(__file__).parent.parent / "docs"

Row = dict[str, Any]


def main(description: str | None, *parts: Callable[[Path | None, bool], None]) -> None:
    """Run the parts that the command line names."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="+", choices=by_name)
    parser.add_argument("--data", type=Path, help="a folder of Hamiltonians; see molecules.py")
    parser.add_argument("--fresh", action="store_true", help="measure finished rows again")
    chosen = parser.parse_args()
    CACHE.mkdir(exist_ok=True)
    for name in chosen.parts:
        by_name[name](chosen.data, chosen.fresh)


class Rows:
    """Results on disk, one line each, so that an interrupted benchmark goes on where it was."""

    def __init__(self, name: str, fresh: bool = False) -> None:
        CACHE.mkdir(exist_ok=True)
        self._path = CACHE / f"{name}.jsonl"
        if fresh:
            self._path.unlink(missing_ok=True)
        self._path.touch()

    def get(self, key: str, measure: Callable[..., Row], *inputs: Any) -> Row:
        for line in self._path.read_text().splitlines():
            if line.endswith("}]") and (stored := json.loads(line))[0] == key:
                return dict(stored[1])
        row = measure(*inputs)
        with self._path.open("a") as file:
            file.write("\n" + json.dumps([key, row], default=float))
        print(key, f"{row}"[:400], flush=True)
        return row


def timed(function: Callable[..., Any], *inputs: Any, **named: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*inputs, **named)
    return time.perf_counter() - start, result


def cpu_timed(function: Callable[..., Any], *inputs: Any, **named: Any) -> tuple[float, Any]:
    """Other work on the machine changes this time less. Set OMP_NUM_THREADS=1 for it."""
    start = time.process_time()
    result = function(*inputs, **named)
    return time.process_time() - start, result


def peak_gib() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would include the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def in_new_process(function: Callable[..., Row], *inputs: Any) -> Row:
    """So that peak memory is that of one measurement."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *inputs).result()


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, and put it between its two markers in the docs."""
    cells = [[_cell(value) for value in row] for row in rows]
    lines = [header, ["---"] * len(header), *cells]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    print(table)
    markers = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        if markers.search(text := page.read_text()):
            page.write_text(markers.sub(lambda found: f"{found[1]}{table}\n{found[2]}", text))


def save_figure(figure: Any, name: str) -> None:
    (DOCS / "figures").mkdir(parents=True, exist_ok=True)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)


def _cell(value: Any) -> str:
    if isinstance(value, int) or (isinstance(value, float) and abs(value) >= 1000):
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".") if isinstance(value, float) else str(value)
