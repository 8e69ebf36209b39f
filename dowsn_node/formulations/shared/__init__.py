"""One function that every mote can evaluate. The answer is the best point that any mote has found."""

from dowsn_node.formulations.base import Formulation
from dowsn_node.formulations.mote_side import MoteSide
from dowsn_node.formulations.shared.judge import SharedJudge
from dowsn_node.formulations.shared.rules import SharedRules
from dowsn_node.formulations.shared.verdict import SharedVerdict
from dowsn_node.formulations.shared.view import SharedView


class SharedSide(MoteSide):
    """Every evaluation may be a solution. An estimate, such as a consensus, may have any length."""

    keeps_best = True
    estimate_is_point = False


FORMULATION = Formulation(SharedRules(), SharedSide, SharedJudge, SharedVerdict, SharedView)
