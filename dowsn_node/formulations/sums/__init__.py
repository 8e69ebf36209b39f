"""One point, and a cost for each mote's readings. The answer is the mean of the motes' estimates."""

from dowsn_node.formulations.base import Formulation
from dowsn_node.formulations.mote_side import MoteSide
from dowsn_node.formulations.sums.judge import SumJudge
from dowsn_node.formulations.sums.rules import SumRules
from dowsn_node.formulations.sums.verdict import SumVerdict
from dowsn_node.formulations.sums.view import SumView

FORMULATION = Formulation(SumRules(), MoteSide, SumJudge, SumVerdict, SumView)
