"""Internal: the model of the state; bases, shots and weights for the next round."""

from ._candidates import Candidates
from ._gate_budget import GateBudget
from ._greedy import shots_leaving_terms_out
from ._next_round import plan_rounds
from ._plan import Plan
from ._planner import Planner
from ._progress import Goal, Progress
from ._round import Round
from ._schedule import MAX_SHOTS_PER_STATE
from ._sizing import Sizing
from ._state_model import FAR_MOVES_TO_DISTRUST, means_differ
from ._tabulated_round import TabulatedRound
from ._variance_model import VarianceModel

__all__ = [
    "FAR_MOVES_TO_DISTRUST",
    "MAX_SHOTS_PER_STATE",
    "Candidates",
    "GateBudget",
    "Goal",
    "Plan",
    "Planner",
    "Progress",
    "Round",
    "Sizing",
    "TabulatedRound",
    "VarianceModel",
    "means_differ",
    "plan_rounds",
    "shots_leaving_terms_out",
]
