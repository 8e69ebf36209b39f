"""The features that are combined at random into a case. To add one, write a function and list it below."""

import contextlib
import copy
import dataclasses
import functools
import importlib
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from random import Random
from typing import Any, TypeVar, cast

from dowsn.conformance.cases import Case
from dowsn.errors import RunError
from dowsn.result import Result
from dowsn.scenario.events import Event
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.hardware import PROFILES
from dowsn_broker.radio.models import LINKS, MODELS
from dowsn_node.algorithms import class_of
from dowsn_node.formulations.reference import Reference

T = TypeVar("T")

ROUND = 20
"""The number of seeds in a row, from a multiple of it, among which each feature gets its exact share."""

_RANGE_M = 50.0
_SPACING_M = 0.35 * _RANGE_M  # good links to the next mote under every model, and two hops across four


@dataclass
class Draft:
    """A case while it is being drawn. Without any feature it is the plainest one, among three motes."""

    algorithm: Any
    formulation: str
    seed: int
    nodes: int = 3
    features: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    @property
    def reference(self) -> Reference:
        """The formulation's module of problems."""
        name = f"dowsn_node.formulations.{self.formulation}.reference"
        return cast(Reference, importlib.import_module(name))

    @functools.cached_property
    def calm(self) -> Result:
        """The run before anything disturbs it, which gives the scale for times and batteries."""
        return self.case().solve().run

    def has(self, feature: str, share: float) -> bool:
        """Return whether this case is among the share of its round that gets a feature."""
        return self._place(feature) < share * ROUND

    def pick(self, what: str, options: Collection[T]) -> T:
        """Return one of the options, which all come up equally often in a round."""
        return list(options)[(self._place(what) + self.seed // ROUND) % len(options)]

    def moment(self, rng: Random) -> float:
        """Return a time at which the motes are at work."""
        return round(rng.uniform(0.1, 0.6) * self.calm.time_s, 3)

    def any_mote(self, rng: Random) -> int:
        """Return the id of one of the first motes."""
        return rng.randint(1, self.nodes)

    def case(self, accuracy: float | None = None) -> Case:
        """Return the case as it stands, with this accuracy where that is fair, or else the usual one."""
        motes = [*range(1, self.nodes + 1), *(each.id or 0 for each in self.events if each.kind == "join")]
        problem = self.reference.problem(self.seed, motes, self.features)
        if accuracy is None:
            accuracy = problem.usual_accuracy
        kind = class_of(self.algorithm) if isinstance(self.algorithm, str) else self.algorithm
        accuracy = max(accuracy, problem.finest_accuracy(kind))
        settings = {"seed": self.seed, "nodes": self.nodes, **self.settings, "events": tuple(self.events)}
        return Case(self.algorithm, problem, settings, accuracy, self.features)

    def _place(self, what: str) -> int:
        """Return this case's place in its round, which is shuffled anew for each feature."""
        return Random(f"{self.seed // ROUND} {what}").sample(range(ROUND), ROUND)[self.seed % ROUND]


def problem_features(draft: Draft, rng: Random) -> None:
    """Give the problem some of its formulation's features, such as constraints."""
    for name, share in draft.reference.FEATURES.items():
        wider = dataclasses.replace(draft, features=(*draft.features, name))
        if draft.has(name, share) and not wider.case().is_refused():
            draft.features = wider.features


def swarm(draft: Draft, rng: Random) -> None:
    """Put one to four motes in a row."""
    draft.nodes = draft.pick("nodes", range(1, 5))
    draft.settings |= {"range": _RANGE_M, "layout": [(i * _SPACING_M, 0) for i in range(draft.nodes)]}


def radio(draft: Draft, rng: Random) -> None:
    """Choose a radio model. Listed links form a chain, with room for a mote that joins."""
    draft.settings["radio"] = name = draft.pick("radio", MODELS)
    if name == LINKS:
        chain = itertools.pairwise(range(1, draft.nodes + 2))
        draft.settings["links"] = [(*link, 0.9) for pair in chain for link in (pair, pair[::-1])]


def listening(draft: Draft, rng: Random) -> None:
    """Choose a way of duty cycling, and a medium access protocol that goes with it."""
    draft.settings["duty_cycling"] = name = draft.pick("duty_cycling", DUTY_CYCLING)
    if macs := DUTY_CYCLING[name].macs:
        draft.settings["mac"] = rng.choice(macs)


def hardware(draft: Draft, rng: Random) -> None:
    """Choose the motes' currents and speed."""
    draft.settings["hardware"] = draft.pick("hardware", PROFILES)


def loss(draft: Draft, rng: Random) -> None:
    """Lose some frames on top of the radio's own."""
    draft.settings["loss"] = rng.choice((0.1, 0.2))


def battery(draft: Draft, rng: Random) -> None:
    """Give batteries with which all, some or none of the motes last to the end."""
    most_j = max(mote.energy.energy_mj for mote in draft.calm.nodes) / 1000
    draft.settings["battery"] = float(f"{rng.uniform(0.6, 1.3) * most_j:.3g}")


def join(draft: Draft, rng: Random) -> None:
    """Let a mote join at the end of the row."""
    at = (draft.nodes * _SPACING_M, 0)
    draft.events.append(Event(draft.moment(rng), "join", id=draft.nodes + 1, at=at))


def removal(draft: Draft, rng: Random) -> None:
    """Take a mote out."""
    draft.events.append(Event(draft.moment(rng), "remove", id=draft.any_mote(rng)))


def move(draft: Draft, rng: Random) -> None:
    """Carry a mote a little way, or out of everyone's range."""
    at = (0, rng.choice((_SPACING_M, 10 * _RANGE_M)))
    draft.events.append(Event(draft.moment(rng), "move", id=draft.any_mote(rng), at=at))


def outage(draft: Draft, rng: Random) -> None:
    """Lose every frame for a while."""
    start_s = draft.moment(rng)
    draft.events.append(Event(start_s, "outage", until=round(1.3 * start_s + 0.01, 3)))


def restart(draft: Draft, rng: Random) -> None:
    """Let a mote fail and come back."""
    mote, lost_s = draft.any_mote(rng), draft.moment(rng)
    draft.events += [Event(lost_s, "lost", id=mote), Event(round(1.3 * lost_s, 3), "rejoin", id=mote)]


def crash(draft: Draft, rng: Random) -> None:
    """Restart a mote as if the lowest corner of the box had ended its process."""
    corner = [low for low, _ in draft.case().problem.keywords()["bounds"]]
    draft.events.append(Event(draft.moment(rng), "crash", id=draft.any_mote(rng), x=corner))


def stop(draft: Draft, rng: Random) -> None:
    """Stop the run, which is then resumed from its record."""
    draft.events.append(Event(draft.moment(rng), "stop"))


FEATURES: list[tuple[Callable[[Draft, Random], None], float]] = [
    (problem_features, 1),
    (swarm, 1),
    (radio, 1),
    (listening, 1),
    (hardware, 1),
    (loss, 0.3),
    (battery, 0.2),
    (join, 0.15),
    (removal, 0.15),
    (move, 0.1),
    (outage, 0.1),
    (restart, 0.15),
    (crash, 0.1),
    (stop, 0.25),
]
"""Each feature with the share of cases that get it. Those that use `Draft.calm` come last."""


def draw_case(algorithm: Any, formulation: str, seed: int, accuracy: float | None = None) -> Case:
    """Return the case with this seed, without the features that the algorithm's spec refuses."""
    draft = Draft(algorithm, formulation, seed)
    with contextlib.suppress(RunError):  # the calm run has failed, and so will the case as it stands
        for feature, share in FEATURES:
            if draft.has(feature.__name__, share):
                wider = copy.copy(draft)
                wider.settings, wider.events = draft.settings.copy(), draft.events.copy()
                feature(wider, Random(f"{seed} {feature.__name__}"))
                if not wider.case().is_refused():
                    draft = wider
    return draft.case(accuracy)
