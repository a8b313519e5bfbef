import io
import sys

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from helpers import FixedBases, random_observable
from qiskit_clbcs import train
from qiskit_clbcs.plots import plot_error_against_shots, plot_history, plot_scheme

SMALL = random_observable(3, 10)


def test_figures_show_the_data():
    scheme = train(SMALL, seed=0)
    history, bases = plot_history({"default": scheme}), plot_scheme(scheme, most=3)
    errors = plot_error_against_shots(SparsePauliOp("Z", 3), {"mine": FixedBases("Z")}, [6, 24])
    assert np.array_equal(history.axes[0].lines[0].get_xydata(), scheme.history)
    assert [bar.get_height() for bar in bases.axes[0].patches] == scheme.weights[:3].tolist()
    assert errors.axes[0].lines[0].get_ydata() == pytest.approx([1, 0.5])
    for figure in (history, bases, errors):
        figure.savefig(io.BytesIO())


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r"pip install.*\[plot\]"):
        plot_scheme(train(SMALL))
