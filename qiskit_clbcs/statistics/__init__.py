"""Internal: from samples and weights to a value and its error bar."""

from ._amplified import ExtrapolatedEstimate
from ._cross_fitting import FoldRule, FoldWeights, RunningEstimate, fold_weight
from ._design import Design
from ._estimate import Estimate
from ._exact import amplitudes_of, limiting_variance, shot_variances
from ._extrapolation import Extrapolation, FactorSplit
from ._pooling import extrapolated_estimate, pooled_estimate
from ._rare import AT_A_PRECISION, AT_FIXED_SHOTS, RareOutcomeRule, largest_jumps
from ._readings import NO_ENTRY_WEIGHTS, Measurement, Readings, Weights
from ._round_estimate import RoundEstimate
from ._samples import Samples
from ._tables import OutcomeTable, TabulatedEstimate

__all__ = [
    "AT_A_PRECISION",
    "AT_FIXED_SHOTS",
    "NO_ENTRY_WEIGHTS",
    "Design",
    "Estimate",
    "ExtrapolatedEstimate",
    "Extrapolation",
    "FactorSplit",
    "FoldRule",
    "FoldWeights",
    "Measurement",
    "OutcomeTable",
    "RareOutcomeRule",
    "Readings",
    "RoundEstimate",
    "RunningEstimate",
    "Samples",
    "TabulatedEstimate",
    "Weights",
    "amplitudes_of",
    "extrapolated_estimate",
    "fold_weight",
    "largest_jumps",
    "limiting_variance",
    "pooled_estimate",
    "shot_variances",
]
