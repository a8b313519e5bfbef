"""What a reader would run, runs."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import assert_close, exact
from qiskit_clbcs import CLBCSOptions

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def run_examples(page):
    names = {}
    for example in EXAMPLE.findall((ROOT / page).read_text(encoding="utf-8")):
        exec(example, names)
    return names


def test_the_readme_example_meets_its_precision():
    names = run_examples("README.md")
    assert_close(names["result"], exact(names["circuit"], names["hamiltonian"]))
    assert names["result"].data.stds < 1.15 * names["result"].metadata["target_precision"]


@pytest.mark.parametrize(
    "page", ["options", "entangled", "circuits", "training", "hardware", "other-estimators"]
)
def test_examples_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "estimator" in run_examples(f"docs/{page}.md")


def test_the_three_term_example_has_the_costs_that_the_page_derives():
    average, informed = run_examples("docs/method.md")["costs"]
    assert average == pytest.approx(3, rel=0.02)
    assert 1 < informed < 1.5


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+\.py)`", page)
    assert paths
    assert [path for path in paths if not (ROOT / "qiskit_clbcs" / path).exists()] == []


def test_every_option_is_in_the_manual():
    page = (ROOT / "docs/options.md").read_text(encoding="utf-8")
    public = [name for name in CLBCSOptions.__slots__ if not name.startswith("_")]
    assert [name for name in public if f"| `{name}` |" not in page] == []


def test_the_manual_builds_without_a_warning(tmp_path):
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", ROOT / "docs", tmp_path], check=True)
    assert "CLBCSEstimator.preview" in (tmp_path / "api.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(path, 4), timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_the_demo_agrees_with_the_exact_energy():
    printed = subprocess.check_output([sys.executable, ROOT / "tutorials/demo.py"], text=True)
    uncorrelated, exact, *estimates = map(float, re.findall(r"-?\d\.\d{4}", printed))
    assert exact < uncorrelated - 0.01
    for value, error in zip(estimates[::2], estimates[1::2], strict=True):
        assert abs(value - exact) < 5 * error < 5 * 0.0019
    product, entangled = map(int, re.findall(r"(\d+) times fewer", printed))
    assert entangled > 2 * product > 10
