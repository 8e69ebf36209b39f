"""The built-in algorithms by name, which the paper calls the algorithm database."""

import dataclasses
import functools
import importlib
from collections.abc import Callable
from typing import Any

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.ispo import Ispo
from dowsn_node.algorithms.nusa import NuSa
from dowsn_node.algorithms.random_search import RandomSearch
from dowsn_node.algorithms.scout import Scout
from dowsn_node.algorithms.spec import AlgorithmSpec
from dowsn_node.algorithms.three_some import ThreeSome
from dowsn_node.numerics.random_streams import random_stream

AlgorithmClass = Callable[[Context], Any]

ALGORITHMS: dict[str, AlgorithmClass | str | tuple[str, ...]] = {
    "3some": ThreeSome,
    "ispo": Ispo,
    "nusa": NuSa,
    "rs": RandomSearch,
    "scout": Scout,
    "team": "team.mote:Team",
    "tally": "tally:Tally",
    "admm": "admm:Admm",
    "mixed": ("3some", "ispo", "nusa", "rs"),  # recorded seeds depend on this order
}
"""Every name that the setting `algorithm` takes.

A class that needs numpy stands as `module:class`, so that only a run which uses it imports it. A tuple is a
pool, from which each mote draws one.
"""


def class_of(name: str) -> AlgorithmClass:
    """Return the class of a built-in algorithm, or that of the first in a pool."""
    entry = ALGORITHMS[name]
    if isinstance(entry, tuple):
        return class_of(entry[0])
    if not isinstance(entry, str):
        return entry
    module, _, kind = entry.partition(":")
    found: AlgorithmClass = getattr(importlib.import_module(f"{__name__}.{module}"), kind)
    return found


def drawn_for(name: str, seed: int, node: int) -> str:
    """Return the algorithm that a mote runs, which is the named one unless that is a pool."""
    pool = ALGORITHMS.get(name)
    if not isinstance(pool, tuple):
        return name
    return pool[int(random_stream(seed, "algorithm", node).random() * len(pool))]


def spec_of(algorithm: str | AlgorithmClass) -> AlgorithmSpec:
    """Return the spec of a class or of a built-in name. Any other name gets a spec that says nothing."""
    if isinstance(algorithm, str):
        return _built_in_spec(class_of(algorithm)) if algorithm in ALGORITHMS else AlgorithmSpec()
    spec = getattr(algorithm, "spec", None)
    has_messages = all(callable(getattr(algorithm, method, None)) for method in ("send", "receive"))
    return dataclasses.replace(
        spec if isinstance(spec, AlgorithmSpec) else AlgorithmSpec(), own_messages=has_messages
    )


_built_in_spec = functools.cache(spec_of)  # every mote asks for its own
