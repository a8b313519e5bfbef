"""Fits against NumPy's and SciPy's, and their slopes against finite differences."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize

from qiskit_clbcs.statistics import Estimate, Extrapolation
from qiskit_clbcs.statistics._curves import Fit
from qiskit_clbcs.statistics._extrapolation import FactorEstimates, FactorSplit

FACTORS = np.array([1.0, 1.5, 2, 3, 4, 5, 6, 7, 9])
ERRORS = 1e-3 * np.array([1.0, 2, 1.5, 3, 1, 2, 4, 1, 2])
POINTS = np.array([0.0, 0.5, 4.0])


def decay(x, amplitude, rate):
    return amplitude * np.exp(-rate * x)


def two_decays(x, *parameters):
    return decay(x, *parameters[:2]) + decay(x, *parameters[2:])


def measured(values, errors, calibration=0.0):
    errors = np.broadcast_to(errors, len(values))
    shots = [Estimate(value, error**2) for value, error in zip(values, errors, strict=True)]
    return FactorEstimates.of(shots, [Estimate(0.0, (calibration * one) ** 2) for one in values])


def noisy(values, seed=0):
    return values + ERRORS * np.random.default_rng(seed).normal(size=len(values))


@pytest.mark.parametrize(
    ("name", "degree"), [("linear", 1), *((f"polynomial_degree_{one}", one) for one in range(1, 8))]
)
def test_polynomials(name, degree):
    values = noisy(decay(FACTORS, -0.8, 0.1))
    coefficients, covariance = np.polyfit(FACTORS, values, degree, w=1 / ERRORS, cov="unscaled")
    fit = Fit.of(name, FACTORS, values, ERRORS)
    assert fit.at(POINTS)[0] == pytest.approx(np.polyval(coefficients, POINTS), rel=1e-6)
    error = np.linalg.norm(fit.at_zero_noise()[1] * ERRORS)
    assert error == pytest.approx(covariance[-1, -1] ** 0.5, rel=1e-3)
    residuals = (np.polyval(coefficients, FACTORS) - values) / ERRORS
    assert fit.misfit() == pytest.approx(np.linalg.norm(residuals), rel=1e-5)


@pytest.mark.parametrize("scale", [1, -1, 1e-9, 1e6])
@pytest.mark.parametrize(
    ("name", "model", "truth"),
    [
        ("exponential", decay, (0.8, 0.15)),
        ("double_exponential", two_decays, (0.5, 0.05, 0.5, 0.8)),
    ],
)
def test_decays_in_any_units(name, model, truth, scale):
    values = noisy(model(FACTORS, *truth))
    best, covariance = curve_fit(model, FACTORS, values, truth, ERRORS, absolute_sigma=True)
    fit = Fit.of(name, FACTORS, scale * values, abs(scale) * ERRORS)
    assert fit.at(POINTS)[0] / scale == pytest.approx(model(POINTS, *best), rel=1e-5)
    error = np.linalg.norm(fit.at_zero_noise()[1] * ERRORS)
    assert error == pytest.approx(covariance[::2, ::2].sum() ** 0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("fallback", decay(FACTORS, 0.8, 0.15)),
        ("polynomial_degree_2", decay(FACTORS, 0.8, 0.15)),
        ("exponential", decay(FACTORS, -0.8, 0.15)),
        ("double_exponential", two_decays(FACTORS, 0.5, 0.05, 0.5, 0.8)),
    ],
)
def test_slopes_are_the_derivatives_by_the_values(name, values):
    def curve(change):
        return Fit.of(name, FACTORS, values + change, ERRORS).at(POINTS)

    steps = 1e-5 * np.eye(len(FACTORS))
    differences = np.array([(curve(step)[0] - curve(-step)[0]) / 2e-5 for step in steps])
    assert curve(0)[1] == pytest.approx(differences.T, abs=1e-4)


def test_the_extrapolator_named_fallback_gives_the_lowest_factors_value():
    fit = Fit.of("fallback", np.array([3.0, 1, 5]), np.array([0.5, 0.7, 0.3]), np.full(3, 0.01))
    assert fit.at(POINTS)[0] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("values", "chosen"),
    [
        ([0.8, 0.6, 0.45], "exponential"),
        ([-0.8, -0.6, -0.45], "exponential"),
        ([0.01, -0.005, 0.002], "linear"),
        ([0.3, -0.1, -0.4], "linear"),
        ([0.9, 0.1, 0.011], "linear"),  # An exponential would give 2.7.
        ([0.0, 0.0, 0.0], "linear"),
    ],
)
def test_an_unsound_exponential_falls_back_to_a_line(values, chosen):
    fit = Extrapolation((1, 3, 5), ("exponential",)).fit(measured(values, 0.01), bound=1)
    assert fit.name == chosen
    if chosen == "linear":
        assert fit.at_zero_noise()[0] == pytest.approx(np.polyfit([1, 3, 5], values, 1)[1])


@pytest.mark.parametrize("name", ["linear", "exponential", "double_exponential"])
@pytest.mark.parametrize("value", [0.0, 0.5])
def test_values_that_do_not_vary_give_a_finite_fit(name, value):
    fit = Extrapolation((1, 2, 3, 4), (name,)).fit(measured([value] * 4, 0.0), bound=1)
    found, slopes = fit.at_zero_noise()
    assert found == pytest.approx(value, abs=1e-9)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("amplitude", [0.0, 0.8])
def test_error_bars_with_a_shared_calibration_match_the_scatter(amplitude):
    """False alarms: 1e-4."""
    rng, factors, scores = np.random.default_rng(0), np.array([1.0, 3, 5]), []
    extrapolation = Extrapolation(tuple(factors), ("exponential", "linear"))
    for _ in range(300):
        values = decay(factors, amplitude, 0.1) * rng.normal(1, 0.02) + rng.normal(0, 0.01, 3)
        estimates = measured(values, 0.01, calibration=0.02)
        value, slopes = extrapolation.fit(estimates, bound=1).at_zero_noise()
        scores.append((value - amplitude) / estimates.combined(slopes).sample_variance ** 0.5)
    assert 0.84 < np.sqrt(np.mean(np.square(scores))) < 1.17


def test_the_split_between_factors_minimises_the_variance():
    slopes, variances = np.array([1.875, -1.25, 0.75]), np.array([0.5, 1.0, 2.0])

    def variance(logarithms):
        return (slopes**2 * variances / np.exp(logarithms)).sum() * np.exp(logarithms).sum()

    best = np.exp(minimize(variance, np.zeros(3)).x)
    split = FactorSplit.of(slopes[None], variances[None])
    assert split.shares == pytest.approx(best / best.sum(), abs=1e-3)


def test_the_first_split_is_richardsons_and_leaves_no_factor_out():
    split = Extrapolation((1, 3), ("linear",)).first_split()
    assert (*split.shares, split.overhead) == pytest.approx((0.75, 0.25, 4))
    assert Extrapolation((1, 3, 5), ("linear",)).first_split().shares.min() > 0.05
