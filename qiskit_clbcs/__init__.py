"""Estimate observables with fewer shots, by composite locally biased classical shadows.

The public names are those below, and those of `baselines` and `plots`. All else is internal.
"""

from ._comparison import Comparison, compare, exact_variance
from .estimator._errors import ExecutionError
from .estimator._estimator import CLBCSEstimator
from .estimator._options import CLBCSOptions
from .estimator._preview import Preview
from .planning._plan import Plan
from .schemes._composite import CompositeScheme
from .schemes._mixture import MixtureScheme
from .schemes._protocol import Scheme
from .statistics._outcomes import Outcomes
from .training._gap import optimality_gap
from .training._settings import AdamOptions
from .training._train import train

__all__ = [
    "AdamOptions",
    "CLBCSEstimator",
    "CLBCSOptions",
    "Comparison",
    "CompositeScheme",
    "ExecutionError",
    "MixtureScheme",
    "Outcomes",
    "Plan",
    "Preview",
    "Scheme",
    "compare",
    "exact_variance",
    "optimality_gap",
    "train",
]
