"""A toy formulation: each mote minimizes its own cost, so the answer is a point for each mote."""

from dowsn_node.formulations.base import Formulation
from dowsn_node.formulations.evidence import PRESENT, Measurement
from dowsn_node.formulations.mote_side import MoteSide
from dowsn_node.formulations.probes import ProbingJudge, Round
from dowsn_node.formulations.rules import Rules
from dowsn_node.formulations.verdict import Verdict
from dowsn_node.formulations.view import View, coordinate_texts
from dowsn_node.numerics.arithmetic import FLOAT64


class ApartRules(Rules):
    noun = "set of separate problems"
    aim = "gives each mote a point of its own"
    algorithm = "compass"

    def refusal(self, given):
        return super().refusal(given) if "data" in given else "apart needs data"


class ApartJudge(ProbingJudge):
    def plan_round(self, alive, now_us):
        points = {each.id: each.answer and each.answer.estimate for each in alive}
        return Round(points, Measurement(now_us, None, alive=len(alive))) if all(points.values()) else None


class ApartVerdict(Verdict):
    def __init__(self, evidence):
        super().__init__(evidence)
        self.answers = {
            mote.id: mote.answer for mote in evidence.motes if mote.state in PRESENT and mote.answer
        }
        self.x = {node: FLOAT64.unpack(each.estimate) for node, each in self.answers.items() if each.estimate}

    def doubts(self):
        unsettled = sum(not each.converged for each in self.answers.values())
        return [f"{unsettled} motes have not settled"] if unsettled else []


class ApartView(View):
    value_label = study_label = "Total cost"

    def columns(self):
        return {
            "point": lambda mote: " ".join(coordinate_texts(self.estimate_of(mote) or [])),
            **super().columns(),
        }


FORMULATION = Formulation(ApartRules(), MoteSide, ApartJudge, ApartVerdict, ApartView)
