"""The algorithm database."""

from dowsn_node.algorithms.base import Search
from dowsn_node.algorithms.ispo import Ispo
from dowsn_node.algorithms.nusa import NuSa
from dowsn_node.algorithms.random_search import RandomSearch
from dowsn_node.algorithms.scout import Scout
from dowsn_node.algorithms.three_some import ThreeSome

ALGORITHMS: dict[str, type[Search]] = {
    "3some": ThreeSome,
    "ispo": Ispo,
    "nusa": NuSa,
    "rs": RandomSearch,
    "scout": Scout,
}

MIXED = "mixed"
MIXED_POOL = ("3some", "ispo", "nusa", "rs")
"""What a mixed network draws from. Recorded seeds depend on this order."""

SINK = "sink"
"""Stands for the algorithm of a mote that only listens."""
