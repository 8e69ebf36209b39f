"""What a formulation is made of.

A formulation is a kind of problem. It alone knows what the answer to such a problem is, whether that can be
trusted, and what is shown of it. Its parts do no I/O, and each derives from a class in this folder:

    Part        Runs in                Job
    rules       the launcher           Refusals and defaults
    mote side   `Mote`                 What an evaluation means
    judge       `Network`              Gathering the evidence, and saying when the run may end
    verdict     whatever reads a run   The answer that the evidence gives, and the doubts about it
    view        whatever shows a run   That verdict as headlines, a point, columns, charts and warnings

The judge leaves an `Evidence` in every checkpoint, and a record can give one for any earlier moment. The
verdict and the view depend on nothing else, so every display shows the same answer.
"""

from typing import NamedTuple

from dowsn_node.formulations.judge import Judge
from dowsn_node.formulations.mote_side import MoteSide
from dowsn_node.formulations.rules import Rules
from dowsn_node.formulations.verdict import Verdict
from dowsn_node.formulations.view import View


class Formulation(NamedTuple):
    """The parts of one kind of problem. Its module holds it as `FORMULATION`."""

    rules: Rules
    mote_side: type[MoteSide]
    judge: type[Judge]
    verdict: type[Verdict]
    view: type[View]
