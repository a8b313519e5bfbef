"""Fits a curve to one observable's values at several noise factors, by weighted least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..paulis import Floats

# IBM's names, and the number of parameters of each.
EXTRAPOLATORS = {
    "fallback": 1,
    "linear": 2,
    "exponential": 2,
    "double_exponential": 4,
    **{f"polynomial_degree_{degree}": degree + 1 for degree in range(1, 8)},
}
SIMPLER = {"double_exponential": "exponential", "exponential": "linear"}  # No other can fail.

_RESOLVED = 3.0  # In standard errors. A decay rate needs two values this far from zero.
_LARGEST_RELATIVE_ERROR = 0.25  # Beyond it, an exponential's value is far from normal.
_LARGEST_OVERSHOOT = 2.0  # times the most that the observable can be, as in IBM's estimator
# An error bar from slopes is true if a step of this many errors moves the fit as they say.
_TRIAL_STEP = 2.0
_LARGEST_NONLINEARITY = 0.25
_WEIGHT_RANGE = 1e3  # Keeps a value that happens not to vary from making the fit singular.


@dataclass(frozen=True, eq=False)
class Fit:
    """One extrapolator's curve. It works in units in which factors and values are at most 1."""

    name: str
    factors: Floats
    values: Floats  # (factors,)
    errors: Floats  # (factors,) standard errors
    parameters: Floats  # a polynomial's coefficients, or the amplitude and rate of each decay

    @classmethod
    def of(
        cls, name: str, factors: Floats, values: Floats, errors: Floats, start: Floats | None = None
    ) -> Fit:
        """The parameters are NaN if the fit does not converge."""
        errors = np.maximum(errors, max(errors.max() / _WEIGHT_RANGE, 1e-150))
        x, unit = factors / factors.max(), _unit(values, errors)
        weights = _weights(name, factors, errors)
        if name in SIMPLER:
            parameters = _fit_decays(EXTRAPOLATORS[name] // 2, x, values / unit, weights, start)
        else:
            powers = np.vander(x, EXTRAPOLATORS[name], increasing=True)
            parameters = np.linalg.pinv(weights[:, None] * powers) @ (weights * values / unit)
        return cls(name, factors, values, errors, parameters)

    def at(self, noise_factors: Floats) -> tuple[Floats, Floats]:
        """The (points,) curve, and (points, factors) how far it moves with each measured value."""
        curve, gradients = self._curve(noise_factors)
        weights = _weights(self.name, self.factors, self.errors)
        jacobian = weights[:, None] * self._curve(self.factors)[1]
        if not np.isfinite(jacobian).all() or not np.isfinite(gradients).all():
            return np.full(len(curve), np.nan), np.full((len(curve), len(weights)), np.nan)
        slopes = gradients @ np.linalg.pinv(jacobian) * weights
        return curve * _unit(self.values, self.errors), slopes

    def at_zero_noise(self) -> tuple[float, Floats]:
        """The extrapolated value, and its (factors,) slopes."""
        curve, slopes = self.at(np.zeros(1))
        return float(curve[0]), slopes[0]

    def misfit(self) -> float:
        """How many standard errors the values lie from the curve, in quadrature."""
        if self.name == "fallback":
            return 0.0
        return float(np.linalg.norm((self.at(self.factors)[0] - self.values) / self.errors))

    def is_sound(self, bound: float) -> bool:
        """Whether its value and error bar can be trusted. The observable lies within ±`bound`."""
        if self.name not in SIMPLER:
            return True
        value, slopes = self.at_zero_noise()
        error = float(np.linalg.norm(slopes * self.errors))
        lowest = np.unique(self.factors, return_index=True)[1][:2]
        return bool(
            (np.sign(value) * self.values[lowest] > _RESOLVED * self.errors[lowest]).all()
            and error < _LARGEST_RELATIVE_ERROR * abs(value)
            and abs(value) < _LARGEST_OVERSHOOT * bound
            and all(self._follows_slopes(sign * _TRIAL_STEP * error) for sign in (1, -1))
        )

    def _follows_slopes(self, change: float) -> bool:
        """Whether the likeliest noise that should move the value by this much does so."""
        value, slopes = self.at_zero_noise()
        direction = slopes * self.errors**2
        values = self.values + change * direction / (slopes @ direction)
        moved = Fit.of(self.name, self.factors, values, self.errors, self.parameters)
        return abs((moved.at_zero_noise()[0] - value) / change - 1) < _LARGEST_NONLINEARITY

    def _curve(self, noise_factors: Floats) -> tuple[Floats, Floats]:
        """Its values, and their (points, parameters) gradients."""
        x = noise_factors / self.factors.max()
        if self.name in SIMPLER:
            return _decays(self.parameters, x)
        powers = np.vander(x, len(self.parameters), increasing=True)
        return powers @ self.parameters, powers


def _unit(values: Floats, errors: Floats) -> float:
    return float(np.abs(values).max() + errors.max())


def _weights(name: str, factors: Floats, errors: Floats) -> Floats:
    """What multiplies each residual. The fallback is a constant through the lowest factor."""
    weights = errors.min() / errors
    return np.asarray(weights * (factors == factors.min()) if name == "fallback" else weights)


def _decays(parameters: Floats, x: Floats) -> tuple[Floats, Floats]:
    amplitudes, rates = parameters.reshape(2, -1)
    with np.errstate(all="ignore"):
        terms = np.exp(-x[:, None] * rates)
        return terms @ amplitudes, np.hstack([terms, -x[:, None] * terms * amplitudes])


def _fit_decays(count: int, x: Floats, y: Floats, weights: Floats, start: Floats | None) -> Floats:
    from scipy.optimize import least_squares  # Slow to import, and only these fits need it.

    if start is None:
        sizes = np.abs(y).clip(min=1e-6)
        slope, intercept = np.polyfit(x, np.log(sizes), 1, w=weights * sizes + 1e-9)
        amplitude = np.copysign(np.exp(min(intercept, 5)), y[x.argmin()])
        rate = float(np.clip(-slope, -5, 20))
        start = np.array([amplitude, rate])
        if count == 2:
            start = np.array([amplitude / 2, amplitude / 2, rate / 3, 2 * rate + 0.1])

    def residuals(parameters: Floats) -> Floats:
        return weights * (_decays(parameters, x)[0] - y)

    def jacobian(parameters: Floats) -> Floats:
        return weights[:, None] * _decays(parameters, x)[1]

    with np.errstate(all="ignore"):
        found = least_squares(residuals, start, jacobian, method="lm", xtol=1e-12, ftol=1e-12)
    return np.asarray(found.x) if found.success else np.full(2 * count, np.nan)
