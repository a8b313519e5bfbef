"""IBM's local mode gives all pubs of a job one seed, which must not tie their shots together."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qiskit_clbcs import CLBCSEstimator

runtime = pytest.importorskip("qiskit_ibm_runtime")


def test_the_rows_of_a_sweep_scatter_independently():
    # Aer binds cry wrongly, so each row goes as a pub of its own.
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cry(Parameter("t"), 0, 1)
    angles = np.pi / 2 + np.linspace(-1e-3, 1e-3, 30)
    sampler = runtime.SamplerV2(AerSimulator(), options={"simulator": {"seed_simulator": 1}})
    estimator = CLBCSEstimator(sampler=sampler, options={"default_shots": 1000, "seed": 0})

    values = estimator.run([(circuit, SparsePauliOp("ZI"), angles[:, None])]).result()[0].data.evs

    # Shared samples give a ratio near 0. A false alarm has a probability under 1e-4.
    assert 0.5 < np.std(values - np.cos(angles)) * np.sqrt(1000) < 1.6


@pytest.mark.parametrize("twirling", [{}, {"enable_measure": True}])
def test_the_server_side_sampler_keeps_its_options_and_noise_model(twirling):
    """Its options have no setter. False alarms: 6e-7 a value."""
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    from qiskit_ibm_runtime.server_side import Sampler

    noise, circuit = NoiseModel(), QuantumCircuit(5)
    noise.add_all_qubit_readout_error([[0.7, 0.3], [0.3, 0.7]])
    simulator = {"noise_model": noise, "seed_simulator": 1}
    sampler = Sampler(FakeManilaV2(), {"simulator": simulator, "twirling": twirling})
    pubs = [(circuit, "IIIIZ"), (circuit.copy(), "IIIZI")]

    results = CLBCSEstimator(sampler=sampler).run(pubs, precision=0.03).result()

    assert [float(one.data.evs) for one in results] == pytest.approx([0.4, 0.4], abs=0.15)
    assert sampler.options.simulator.seed_simulator == 1
    assert not isinstance(sampler.options.twirling.shots_per_randomization, int)
