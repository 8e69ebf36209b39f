"""The words of column names, and what a name such as "Easting (km)" or "srcId" says about its column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dowsn.importers.tables.units import QUANTITIES, UNITS, Unit

# How well a name fits its role. Of several columns, the one with the lowest rank gets the role.
USUAL, RARE, DOUBTFUL = range(3)

_SIGNS = str.maketrans({"°": " deg ", "º": " deg ", "%": " percent ", "µ": "u", "μ": "u"})
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_LONGEST_NAME = 200


class Name(NamedTuple):
    """What a column's name says."""

    words: tuple[str, ...]
    role: str | None
    rank: int
    unit: Unit | None
    unknown: tuple[str, ...]
    """The words that are not understood."""


@dataclass(frozen=True)
class Vocabulary:
    """The words that name the columns in one kind of table. Each field holds words separated by spaces."""

    roles: Mapping[str, tuple[str, str]]
    """For each role, its usual names and its rarer ones."""
    fillers: str
    """Words that may accompany any name, and change nothing."""
    qualifiers: str
    """Words that change nothing either, though a column without them is preferred."""
    unused: str
    """Words for what DOWSN has no use for. A column that has one is ignored without a caution."""

    @cached_property
    def _ranks(self) -> dict[str, tuple[str, int]]:
        return {
            word: (role, rank)
            for role, names in self.roles.items()
            for rank, words in enumerate(names)
            for word in words.split()
        }

    @cached_property
    def _neutral(self) -> dict[str, int]:
        return dict.fromkeys(self.qualifiers.split(), RARE) | dict.fromkeys(self.fillers.split(), USUAL)

    @cached_property
    def _known(self) -> set[str]:
        return {*self._ranks, *self._neutral, *UNITS, *self.unused.split()}

    @cached_property
    def _compound(self) -> re.Pattern[str]:
        """Return the pattern of words that are run together, such as "xpos" and "timems"."""
        extras = "|".join(word for word in self._neutral if len(word) > 1)
        names = "|".join(word for word, (_, rank) in self._ranks.items() if rank == USUAL or len(word) > 1)
        return re.compile(f"({extras})?({names})({extras})?({'|'.join(UNITS)})?")

    def words(self, text: str) -> tuple[str, ...]:
        """Split a name into lower-case words, also where they are run together or in camel case."""
        text = re.sub(r"(?i)(?<=[\s(\[_])in(?=[)\]]?$)", "inch", text[:_LONGEST_NAME]).translate(_SIGNS)
        words: list[str] = []
        for token in re.findall(r"[^\W_]+", text):
            for word in (
                (token if token.lower() in self._known else _CAMEL_CASE.sub(" ", token)).lower().split()
            ):
                compound = None if word in self._known else self._compound.fullmatch(word)
                words += filter(None, compound.groups()) if compound else [word]
        return tuple(words)

    def is_unused(self, text: str) -> bool:
        """Return whether a name is that of something DOWSN has no use for, such as a note."""
        return not set(self.words(text)).isdisjoint(self.unused.split())

    def parse(self, text: str, role: str | None = None) -> Name:
        """Return what a column's name says. If its `role` is given, only its unit is in question."""
        words = self.words(text)
        if whole := self._ranks.get("".join(words)):
            naming, found = set(words), {whole}
        else:
            naming = {word for word in words if word in self._ranks}
            naming = {word for word in naming if word not in self._neutral and word not in UNITS} or naming
            found = {self._ranks[word] for word in naming}
        if role is None and len({each for each, _ in found}) == 1 and (whole or not self.is_unused(text)):
            role = min(found)[0]
        fitting = [
            word for word in words if word in UNITS and UNITS[word].quantity in QUANTITIES.get(role or "", ())
        ]
        units = {UNITS[word] for word in fitting}
        understood = {*naming, *self._neutral, *(fitting if len(units) == 1 else ())}
        unknown = tuple(word for word in words if word not in understood)
        ranks = [
            *(rank for _, rank in found),
            *(self._neutral.get(word, USUAL) for word in set(words) - naming),
        ]
        rank = DOUBTFUL if unknown else max(ranks, default=USUAL)
        return Name(words, role, rank, units.pop() if len(units) == 1 else None, unknown)


_AXES = {
    "x": ("x east easting", "e eastings utme"),
    "y": ("y north northing", "n northings utmn"),
    "z": ("z height alt altitude elevation", ""),
    "lat": ("lat latitude", ""),
    "lon": ("lon long lng longitude", ""),
}
_PLACE_FILLERS = "pos position coord coordinate loc location node mote in"
_PLACE_QUALIFIERS = (
    "utm gps wgs wgs84 84 geo decimal dec point local coords coordinates axis sensor station east north e n"
)
_NOTES = "note notes comment comments remark remarks description"

POSITION_WORDS = Vocabulary(
    roles=_AXES,
    fillers=_PLACE_FILLERS,
    qualifiers=_PLACE_QUALIFIERS,
    unused=f"{_NOTES} type archi state status color colour battery energy temperature humidity "
    "error accuracy speed velocity camera mobile mobility production power",
)
TRACE_WORDS = Vocabulary(
    roles={
        "mote": ("index idx node mote", "id name label mac sensor device vehicle agent robot tag"),
        "time": ("t time timestamp seconds", "datetime simtime ms millis sec"),
        **_AXES,
    },
    fillers=_PLACE_FILLERS,
    qualifiers=f"{_PLACE_QUALIFIERS} sim simulation elapsed stamp unix epoch utc no nr num number",
    unused=f"{_NOTES} speed velocity vx vy vz heading angle direction error accuracy",
)
LINK_WORDS = Vocabulary(
    roles={
        "source": ("source src sender from", "tx transmitter origin node mote node1 mote1 id1 n1 a u i"),
        "destination": (
            "destination dest dst receiver target to",
            "rx recv recipient neighbor neighbour peer node2 mote2 id2 n2 b v j",
        ),
        "ratio": (
            "ratio prr pdr p prob probability quality success weight",
            "delivery reception reliability psr",
        ),
        "sent": ("sent", "transmitted txcount numtx txpackets"),
        "received": ("received", "rcvd rxcount numrx rxpackets"),
    },
    fillers="id",
    qualifiers="node mote sensor mac addr address name index link packet packets pkts rate mean avg average "
    "count num of in",
    unused=f"{_NOTES} rssi rss lqi snr dbm gain etx loss lost error per cost distance dist length "
    "delay latency channel frequency power time timestamp date datetime transaction std stddev variance",
)
