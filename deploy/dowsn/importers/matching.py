"""Works out which motes of a layout are meant by the names in a file of links or in a trace."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from dowsn.errors import InputError, short_repr
from dowsn.importers.rows import Layout, folded, whole_number
from dowsn.importers.source import Notes, listed

_AMBIGUOUS = 0  # stands for the id of a name that several motes have


class Matching(NamedTuple):
    """The motes that a file's names mean."""

    ids: dict[str, int]
    """The id for each name that the layout has."""
    by_id: bool
    """Whether the names are the motes' ids themselves, so that an unknown one may be that of a later mote."""


def match_names(
    names: Mapping[str, int], layout: Layout, notes: Notes, *, from_zero: bool = False
) -> Matching:
    """Match a file's names, each given with its first line, to a layout. Raise InputError if in doubt.

    `from_zero` says that the file's format counts motes from 0.
    """
    ids = [row[0] for row in layout.motes]
    labels = [(row[4], row[0]) for row in layout.motes if len(row) > 4]
    by_id = len(labels) < len(ids)
    own = look_up(names, labels + [(str(node), node) for node in ids if by_id])
    counted = _counted(names, layout, own, from_zero)
    if others := _by_other_column(names, layout, counted or own, bool(own), notes):
        return Matching(others, False)
    if counted:
        first = min(counted, key=lambda name: whole_number(name) or 0)
        row = layout.motes[ids.index(counted[first])]
        mote = short_repr(row[4]) if len(row) > 4 else f"mote {row[0]}"
        text = f"its numbers were taken to count the motes, so its {first} is the layout's {mote}"
        if layout.has_ids:
            notes.caution(f"{text}: if it is not, name the motes alike in both files")
        else:
            notes.remark(text)
        return Matching(counted, False)
    if doubled := next((name for name, node in own.items() if node == _AMBIGUOUS), None):
        raise InputError(
            f"line {names[doubled]}: the layout has several motes {short_repr(doubled)}: rename them"
        )
    if not own and ids != list(range(1, len(ids) + 1)):  # such ids were given, and are no count of the rows
        own, by_id = look_up(names, [(str(node), node) for node in ids]), True
    own |= _by_label(names, layout, own)
    if not own or _is_off_by_one(names, labels):
        stranger = next(name for name in names if name not in own)
        known = [row[4] if len(row) > 4 else str(row[0]) for row in layout.motes]
        raise InputError(
            f"line {names[stranger]}: the layout has no mote {short_repr(stranger)}, but {listed(known, 3)}: "
            "name the motes alike in both files, or choose the layout's ids with --columns id=NAME"
        )
    return Matching(own, by_id)


def _by_label(names: Iterable[str], layout: Layout, own: Mapping[str, int]) -> dict[str, int]:
    """Return the id for each name that is the label of a mote which the file does not name by its id."""
    words = [name for name in names if name not in own and whole_number(name) is None]
    matches = look_up(words, [(label, node) for node, label in layout.labels.items()])
    taken = {_AMBIGUOUS, *own.values()}
    return {name: node for name, node in matches.items() if node not in taken}


def _by_other_column(
    names: Collection[str], layout: Layout, found: Mapping[str, int], fits_ids: bool, notes: Notes
) -> dict[str, int]:
    """Return the id for each name if the names are those of another of the layout's columns, or else {}.

    `found` is the reading without those columns, and `fits_ids` says whether it goes by the layout's ids.
    Raise InputError if a column that may be meant as the ids gives another reading that is as good.
    """
    are_numbers = None not in map(whole_number, names)
    ids = [row[0] for row in layout.motes]
    for other in layout.other_names:
        if are_numbers and not other.may_be_ids:  # a measurement may fit by chance
            continue
        matches = look_up(names, zip(other.names, ids, strict=True))
        rival = {name: node for name, node in matches.items() if node != _AMBIGUOUS}
        if not fits_ids and 2 * len(rival) > len(names) and (not found or rival == found):
            text = f"its motes were taken to be named as in the layout's column {other.column}"
            if are_numbers:
                notes.caution(f"{text}: confirm that with --columns id={other.column}")
            else:
                notes.remark(text)
            return rival
        if other.may_be_ids and len(rival) >= max(len(found), 1) and rival != found:
            raise InputError(
                f"its motes may be named as in the layout's column {other.column}, which was not taken for "
                f"the ids: give --columns id={other.column} if they are, or else id= with another column, "
                "or id=- to number the layout's rows from 1"
            )
    return {}


def look_up(names: Iterable[str], known: Iterable[tuple[str, int]]) -> dict[str, int]:
    """Return the id for each of `names` that is among the `known` (name, id) pairs.

    A name that is not there as it is spelled may be there in another letter case, with other spaces, as the
    same number, or as a host name with its domain.
    """
    exact: dict[object, int] = {}
    loose: dict[object, int] = {}
    for name, node in known:
        exact[name] = node if exact.get(name, node) == node else _AMBIGUOUS
        for key in {_loose_key(name), folded(name).partition(".")[0] if name[:1].isalpha() else None}:
            loose[key] = node if loose.get(key, node) == node else _AMBIGUOUS
    found = {name: exact.get(name, loose.get(_loose_key(name))) for name in names}
    return {name: node for name, node in found.items() if node is not None}


def _loose_key(name: str) -> object:
    number = whole_number(name)
    return folded(name).replace(":", "-") if number is None else number


def _counted(
    names: Collection[str], layout: Layout, own: Mapping[str, int], from_zero: bool
) -> dict[str, int]:
    """Return the id for each name if the names count the layout's motes, and {} if they name them."""
    numbers = {name: number for name in names if (number := whole_number(name)) is not None and number >= 0}
    if len(numbers) < len(names) or not numbers:
        return {}
    ids: Sequence[int] = [row[0] for row in layout.motes]
    count, low, high = len(ids), min(numbers.values()), max(numbers.values())
    are_labelled = all(len(row) > 4 for row in layout.motes)
    if are_labelled and all(whole_number(row[4]) is None for row in layout.motes):
        first = 0 if from_zero or low == 0 else 1
        return {name: ids[n - first] for name, n in numbers.items()} if high - first < count else {}
    if low > 0 or high == count:  # with the last mote among them, a 0 is a base station
        return {}
    if not are_labelled and sorted(ids) == list(range(1, count + 1)):
        is_plain = from_zero or not layout.has_ids or len(set(numbers.values())) == count == high + 1
        return {name: n + 1 for name, n in numbers.items() if n < count} if is_plain else {}
    return {name: ids[n] for name, n in numbers.items()} if from_zero and not own and high < count else {}


def _is_off_by_one(names: Iterable[str], labels: Sequence[tuple[str, int]]) -> bool:
    """Return whether the layout counts its motes from 0 and the names count as many from 1."""
    count = len(labels)
    counts_from_zero = {whole_number(label) for label, _ in labels} == set(range(count))
    return count > 1 and counts_from_zero and set(map(whole_number, names)) == set(range(1, count + 1))
