"""The schemes that the paper compares with. Each takes an observable and gives a scheme.

Any of them can be the estimator's ``scheme`` option, or go into :func:`qiskit_clbcs.compare`.
"""

from .schemes._baseline import (
    classical_shadows,
    l1_sampling,
    largest_degree_first,
    locally_biased_shadows,
    overlapped_grouping,
)
from .schemes._lists import DerandomizedShadows, ShadowGrouping

__all__ = [
    "DerandomizedShadows",
    "ShadowGrouping",
    "classical_shadows",
    "l1_sampling",
    "largest_degree_first",
    "locally_biased_shadows",
    "overlapped_grouping",
]
