"""Internal: the experiments that mitigation adds to a round, and how their samples combine."""

from ._stored_measurements import rounds_from_arrays, rounds_to_arrays
from ._techniques import Mitigation

__all__ = ["Mitigation", "rounds_from_arrays", "rounds_to_arrays"]
