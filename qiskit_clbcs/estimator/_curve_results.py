"""The values at each noise factor and the fitted curves, laid out as IBM's estimator does."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..paulis import Floats
from ..statistics import Estimate, ExtrapolatedEstimate
from ._pubs import ParameterSet
from ._resilience import Resilience

_CLEAR_MISFIT = 5.0  # in standard errors


class CurveTally:
    """Gathers them for one pub, as its parameter sets finish."""

    def __init__(self, offsets: Floats, resilience: Resilience) -> None:
        assert resilience.extrapolation is not None
        self._shape, self._offsets = offsets.shape, offsets.ravel()
        self._extrapolation = resilience.extrapolation
        self._points = np.array(resilience.evaluation_points)
        factors, names = self._extrapolation.noise_factors, self._extrapolation.extrapolators
        # The first axes are the value, its error, and for measured ones that of the shots alone.
        self._measured = np.zeros((3, offsets.size, len(factors)))
        self._fitted = np.zeros((2, offsets.size, len(names), len(self._points)))
        self._chosen = np.full(offsets.size, names[0], object)
        self._has_shots = np.zeros(offsets.size, bool)
        self._misfit = 0.0

    def add(self, parameters: ParameterSet, estimate: ExtrapolatedEstimate) -> None:
        def error(one: Estimate) -> float:
            return float(np.sqrt(one.variance(estimate.rare_outcome_rule)))

        for observable, (own, fit) in enumerate(
            zip(estimate.by_factor, estimate.fits, strict=True)
        ):
            places = parameters.places[parameters.observables == observable]
            self._has_shots[places], self._chosen[places] = True, fit.name
            self._misfit = max(self._misfit, fit.misfit())
            for factor, slopes in enumerate(np.eye(self._measured.shape[2])):
                one = own.combined(slopes)
                alone = replace(one, sample_variance=one.sample_variance - one.twirl_variance)
                self._measured[:, places, factor] = [[one.value], [error(one)], [error(alone)]]
            for number, name in enumerate(self._extrapolation.extrapolators):
                curve, all_slopes = self._extrapolation.fit_with(name, own).at(self._points)
                errors = [error(own.combined(slopes)) for slopes in all_slopes]
                self._fitted[:, places, number] = np.array([curve, errors])[:, None]

    def fields(self, values: Floats) -> dict[str, Floats]:
        """Those of the result's data. The (places,) values that took no shots hold at any noise."""
        self._warn()
        constants = np.where(self._has_shots, self._offsets, values)
        fields = {
            "evs_noise_factors": self._measured[0] + constants[:, None],
            "stds_noise_factors": self._measured[1],
            "ensemble_stds_noise_factors": self._measured[2],
            "evs_extrapolated": self._fitted[0] + constants[:, None, None],
            "stds_extrapolated": self._fitted[1],
        }
        return {name: one.reshape(*self._shape, *one.shape[1:]) for name, one in fields.items()}

    def metadata(self) -> dict[str, Any]:
        return {
            "extrapolators": self._chosen.astype(str).reshape(self._shape),
            "noise_factors": self._extrapolation.noise_factors,
            "extrapolated_noise_factors": tuple(self._points.tolist()),
        }

    def _warn(self) -> None:
        asked = self._extrapolation.extrapolators
        if others := sorted(set(self._chosen).difference(asked)):
            warnings.warn(
                f"No fit by {' or '.join(asked)} was sound, so the value falls back to "
                f'{" or ".join(others)}. See metadata["resilience"]["zne"]["extrapolators"].',
                UserWarning,
                stacklevel=1,
            )
        if self._misfit > _CLEAR_MISFIT:
            warnings.warn(
                f"The values at the noise factors lie {self._misfit:.0f} standard errors from the "
                "fitted curve, so the extrapolation's bias may be well above stds. Look at "
                "data.evs_noise_factors, and try smaller factors or another extrapolator.",
                UserWarning,
                stacklevel=1,
            )
