"""The importer of NetworkX's edge lists, which have lines such as `1 2 {'weight': 0.9}`."""

import re

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.links.ratios import links_of, read_ratios, with_direction_settled
from dowsn.importers.links.table import LINKS
from dowsn.importers.rows import MAX_ROWS, Links
from dowsn.importers.source import Importer, Source, limit_error, lines_of, listed
from dowsn.importers.tables.cells import Line
from dowsn.importers.tables.columns import Column, from_setting
from dowsn.importers.tables.words import LINK_WORDS, RARE

# A mote is a word, or a tuple such as (0, 1) in a grid graph.
_MOTE = r"(\([^()]*+\)|[^\s,;(){}\[\]\"]++)"
_EDGE = re.compile(rf"[ \t]*+{_MOTE}[ \t,;]++{_MOTE}[ \t,;]++\{{(.*)\}}\s*+")
_ATTRIBUTE = re.compile(r"""['"](\w++)['"]: *+(?:\w++\.\w++\()?([^,)]*+)""")  # a value may be np.float64(0.9)


def _recognizes(source: Source) -> object:
    return _EDGE.fullmatch(
        next((line for line in source.head.split("\n") if line.strip()[:1] not in "#"), "")
    )


def _read(source: Source) -> Links:
    if source.text.count("{") > MAX_ROWS:
        raise limit_error(MAX_ROWS, "edges")
    lines = []
    for number, text in enumerate(lines_of(source.text), 1):
        if edge := _EDGE.fullmatch(text):
            lines.append(Line(number, list(edge.groups())))
        elif text.strip()[:1] not in "#":
            raise InputError(
                f"line {number}: {short_repr(text)} is no edge: write one as 1 2 {{'weight': 0.9}}"
            )
    attributes = [dict(_ATTRIBUTE.findall(line.cells[2])) for line in lines]
    keys = list(dict.fromkeys(key for each in attributes for key in each))
    column = _ratio_column(keys, source)
    key = keys[column.cell_index] if column else None
    cells = [each.get(key, "") if key else "1" for each in attributes]
    ratios = read_ratios(cells, column or Column(0), lines.__getitem__, source)
    sources, destinations = ([line.cells[end] for line in lines] for end in (0, 1))
    links = with_direction_settled(
        links_of(sources, destinations, ratios, lines.__getitem__, source), source, is_edge_list=True
    )
    origin = f"ratios from {key!r}" if key else "a ratio of 1"
    source.remark(f"read {counted(len(links.rows), 'directed link')}, with {origin}")
    if not source.columns and (others := [each for each in keys if each != key]):
        source.caution(f"ignored the attributes {listed(others)}: to use one, give --columns ratio=NAME")
    return links


def _ratio_column(keys: list[str], source: Source) -> Column | None:
    """Return the attribute among `keys` that is the delivery ratio, as a column, or None if none is."""
    if source.columns:
        return from_setting(source.columns, Line(0, keys), len(keys), LINKS)[0].get("ratio")
    names = list(map(LINK_WORDS.parse, keys))
    found = [
        Column(i, name.unit, name.words)
        for i, name in enumerate(names)
        if name.role == "ratio" and name.rank <= RARE
    ]
    return min(found, key=lambda column: "weight" in column.words, default=None)  # a weight may be anything


IMPORTER = Importer("a NetworkX edge list", _recognizes, _read, takes_columns=True)
