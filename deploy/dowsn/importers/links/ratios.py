"""Turns measured rows into links: each directed pair once, with a delivery ratio from 0 to 1."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

from dowsn.errors import counted, short_repr
from dowsn.importers.rows import MAX_ROWS, Links, whole_number
from dowsn.importers.source import Source, limit_error
from dowsn.importers.tables.cells import Line, is_missing
from dowsn.importers.tables.columns import Column
from dowsn.importers.tables.numbers import parse_numbers
from dowsn.importers.tables.units import UNITS, Unit

LARGEST_RATIO = 1.5  # duplicate frames put a measured ratio above 1, but not this far
_USUAL_EXCESS = 1.1  # a ratio above this is still taken as 1, but with a caution
_OTHER_MEASURE = re.compile(r"\b(loss(es)?|errors?|etx|costs?|distances?|lqi|snr|rssi)\b", re.IGNORECASE)
_DIGITS = 12  # a mean is rounded to these, so that 0.9 and 0.8 give 0.85

LineAt = Callable[[int], Line]
"""The type of a function that returns the line which holds the row with a given index."""


def read_ratios(cells: Sequence[str], column: Column, line_at: LineAt, source: Source) -> list[float | None]:
    """Return the ratio in each cell of a column, or None where it is missing. It may be a little above 1.

    If the column states no unit, its values tell percentages from fractions.
    """
    unit, number = column.unit, column.cell_index + 1
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]

    def line_of(cell: str) -> Line:
        return line_at(cells.index(cell))

    bare = [cell.removesuffix("%").rstrip() for cell in distinct]
    values = parse_numbers({"ratio": bare}, lambda index: line_of(distinct[index]), None)["ratio"]
    value_of = dict(zip(distinct, values, strict=True))
    if negative := next((cell for cell in distinct if value_of[cell] < 0), None):
        raise line_of(negative).error(
            f"ratio must be from 0 to 1, not {short_repr(negative)}: convert a signal strength or a "
            "TOSSIM gain to a delivery ratio, or give every link a ratio of 1 with --columns ratio=-"
        )
    if any(cell.endswith("%") for cell in distinct):
        plain = next((cell for cell in distinct if value_of[cell] and not cell.endswith("%")), None)
        if plain and unit != UNITS["percent"]:
            raise line_of(plain).error(
                f"{short_repr(plain)} has no % and other ratios do: write all in one way"
            )
        unit = UNITS["percent"]
    elif unit is None:
        unit = _guess_unit([value_of.get(cell, 0) for cell in cells], number, source)
    elif unit.size != 1 and 0 < max(values, default=0) <= 1:
        source.caution(
            "took its ratios as percentages, though none is above 1: "
            f"if they are not, give --columns ratio_fraction={number}"
        )
    if large := next((cell for cell in distinct if value_of[cell] * unit.size > LARGEST_RATIO), None):
        raise line_of(large).error(
            f"ratio must be from 0 to {1 / unit.size:g}, not {short_repr(large)}: correct it, give --columns "
            f"ratio_percent={number} for percentages, or give every link a ratio of 1 with --columns ratio=-"
        )
    ratio_of = (
        value_of if unit.size == 1 else {cell: round(v * unit.size, _DIGITS) for cell, v in value_of.items()}
    )
    return list(map(ratio_of.get, cells))


def _guess_unit(values: list[float], number: int, source: Source) -> Unit:
    """Return percentages if most values in the column `number` can be nothing else, or fractions of 1."""
    fits = 10 < max(values, default=0) <= 100 * _USUAL_EXCESS  # smaller ones may be costs, such as ETX
    if fits and 2 * sum(value > LARGEST_RATIO for value in values) > sum(map(bool, values)):
        source.caution(
            f"its ratios reach {max(values):g}, and were taken as percentages: "
            f"confirm that with --columns ratio_percent={number}, or convert them"
        )
        return UNITS["percent"]
    return UNITS["fraction"]


def caution_if_other_measure(texts: Iterable[str], source: Source) -> None:
    """Caution if the titles or comments above values that have no name speak of another measure."""
    if found := _OTHER_MEASURE.search(" ".join(texts)):
        source.caution(
            f"took its values as delivery ratios, though it speaks of {found[0]!r}: convert any others"
        )


def links_of(
    sources: Sequence[str],
    destinations: Sequence[str],
    ratios: Sequence[float | None],
    line_at: LineAt,
    source: Source,
) -> Links:
    """Return the links that these rows measure, and tell the user what was merged, capped or left out."""
    name_of = _normal_names({*sources, *destinations})
    totals: dict[tuple[str, str], list[float]] = {}  # the sum and the count of each pair's ratios
    names: dict[str, int] = {}
    loops = 0
    unknown: list[int] = []
    for index, (start, end, ratio) in enumerate(zip(sources, destinations, ratios, strict=True)):
        pair = start, end = name_of[start], name_of[end]
        if (total := totals.get(pair)) is None:
            for name in filter(None, pair):
                if name not in names:
                    names[name] = line_at(index).number
            if start and end and start != end and ratio is not None:
                total = totals[pair] = [0.0, 0]
                if len(totals) > MAX_ROWS:
                    raise limit_error(MAX_ROWS, "pairs of motes")
        if total is not None and ratio is not None:
            total[0] += ratio if ratio < 1 else 1
            total[1] += 1
        elif start and start == end:
            loops += 1
        else:
            unknown.append(index)
    rows = [
        (*pair, total if count == 1 else round(total / count, _DIGITS))
        for pair, (total, count) in totals.items()
        if total
    ]
    if loops:
        source.remark(f"left out {counted(loops, 'loop')}, from a mote to itself")
    if repeated := sum(count > 1 for _, count in totals.values()):
        source.remark(f"took the mean ratio for {counted(repeated, 'pair')} with several rows")
    if len(rows) < len(totals):
        source.remark(f"left out {counted(len(totals) - len(rows), 'pair')} with a ratio of 0")
    if unknown:
        source.caution(
            f"{line_at(unknown[0]).place}: left out {counted(len(unknown), 'row')} with no source, "
            "destination or ratio: fill them in to keep them"
        )
    _report_excess(ratios, line_at, source)
    return Links([(start, end, float(ratio)) for start, end, ratio in rows], names)


def _normal_names(names: set[str]) -> dict[str, str]:
    """Map each name to its normal spelling: "7" for "7.0" if all are numbers, and "" for a missing one."""
    present = [name for name in names if not is_missing(name)]
    numbers = {name: whole_number(name) for name in present}
    are_numbers = None not in numbers.values()
    return dict.fromkeys(names, "") | {name: str(numbers[name]) if are_numbers else name for name in present}


def _report_excess(ratios: Sequence[float | None], line_at: LineAt, source: Source) -> None:
    """Tell the user about the ratios above 1."""
    if (largest := max(filter(None, ratios), default=0)) > 1:
        count = sum(ratio > 1 for ratio in filter(None, ratios))
        place = line_at(ratios.index(largest)).place
        text = f"took {counted(count, 'ratio')} above 1 as 1, such as {largest:g} in {place}"
        if largest > _USUAL_EXCESS:
            source.caution(f"{text}: if the column is a cost such as ETX, convert it to delivery ratios")
        else:
            source.remark(text)


def with_direction_settled(links: Links, source: Source, *, is_edge_list: bool) -> Links:
    """Return the links, with their reverses added if they are a graph's edges that are each listed once."""
    pairs = {row[:2] for row in links.rows}
    one_way = sum((end, start) not in pairs for start, end in pairs)
    if is_edge_list and one_way == len(pairs):
        if 2 * one_way > MAX_ROWS:
            raise limit_error(MAX_ROWS, "links, counted in both directions")
        source.remark("no pair is listed in both directions, so each edge was taken to go both ways")
        rows = chain.from_iterable((row, (row[1], row[0], row[2])) for row in links.rows)
        return links._replace(rows=list(rows))
    if is_edge_list:
        source.remark("some pairs are listed in both directions, so each edge goes only from its first mote")
    elif 1 < one_way == len(pairs):
        source.caution(
            "each link was taken to go one way, and none has a reverse: list both directions if they work"
        )
    return links
