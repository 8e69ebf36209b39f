"""The hosts file: a line for each machine, `[user@]host[:port] [COUNT | slots=N] [python=PATH]`.

A line may name several machines as SLURM does, such as `node[01-04,07],gpu1,login`.
"""

import dataclasses
import functools
import ipaddress
import itertools
import math
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dowsn.errors import (
    Caution,
    InputError,
    TellUser,
    prefix_errors,
    printable,
    short_repr,
    unknown_name_error,
)
from dowsn.support.text import read_text
from dowsn.support.values import Integer
from dowsn_broker.simulation.plan import MAX_MOTES

MAX_HOSTS = 1000
_MAX_LINES = 100_000  # a batch system's node file has a line for each core
_LONGEST_LINE = 10_000
_LARGEST_LIKELY_COUNT = 512  # MPICH's `host:count` is mistaken for a port up to this one
_RANGES = re.compile(r"\[(\d{1,9}(?:-\d{1,9})?(?:,\d{1,9}(?:-\d{1,9})?)*+)\]", re.ASCII)
_COMMA_OUTSIDE_RANGES = re.compile(r",(?![\d,-]*+\])")
# A user or host has no leading dash and no shell syntax, because ssh passes both to a ProxyCommand unquoted.
_TARGET = re.compile(r"(?:(\w[\w.@-]*)@)?(?:\[([0-9A-Fa-f:.]+)\]|(\w[\w.-]*))(?::(\d+))?", re.ASCII)
_KEYS = ("slots", "max_slots", "python")
# The words are the headings of a column of counts, as in `host,slots`.
_LISTED_NAME = re.compile(r"(?![-+]?[\d.]{1,6}$|(?i:count|(?:max.)?slots|motes|nodes|cores|cpus)$)[^=]+")
_COUNT = Integer(0, MAX_MOTES)


@dataclass(frozen=True)
class Host:
    """A machine to run motes on: its ssh address and, if given, its count of motes and its Python."""

    name: str
    user: str | None = None
    port: int | None = None
    count: int | None = None
    python: str | None = None

    def __str__(self) -> str:
        name = f"[{self.name}]" if ":" in self.name else self.name
        return f"{self.user + '@' if self.user else ''}{name}{f':{self.port}' if self.port else ''}"


def parse_host(text: str) -> Host:
    """Parse `[user@]host[:port]`. An IPv6 address needs brackets only if a port follows it."""
    user, at, address = text.rpartition("@")
    if address.count(":") > 1 and _is_ipv6(address):
        text = f"{user}{at}[{address}]"
    match = _TARGET.fullmatch(text)
    if match is None or len(text) > 300:
        raise InputError(f"{short_repr(text)} is not a host: write [user@]host[:port]")
    port = Integer(1, 65535).check("a port", match[4]) if match[4] else None
    return Host(match[2] or match[3], match[1], port)


def read_hosts(path: Path, tell_user: TellUser = lambda _: None) -> list[Host]:
    """Read a hosts file, and return the hosts whose count is not 0.

    A host that is listed again, as in a batch system's node file, gets that line's count added, or one more
    mote if the line has no count.
    """
    hosts: dict[str, Host] = {}
    parse_line, listings, doubt = functools.cache(_parse_line), 0, None
    with prefix_errors(path):
        if (text := read_text(path)).count("\n") > _MAX_LINES:
            raise InputError(f"has more than {_MAX_LINES:,} lines: list each host once, with its count")
        for number, line in enumerate(text.split("\n"), 1):
            with prefix_errors(f"line {number}"):
                listed = parse_line(line)
            for host in listed:
                doubt = doubt or _port_doubt(host, number)
                if earlier := hosts.get(str(host).lower()):
                    counts = [1 if each.count is None else each.count for each in (earlier, host)]
                    host = dataclasses.replace(
                        earlier, count=sum(counts), python=earlier.python or host.python
                    )
                hosts[str(host).lower()] = host
            if len(hosts) > MAX_HOSTS or (listings := listings + len(listed)) > _MAX_LINES:
                raise _too_many_hosts_error()
        if all(host.count == 0 for host in hosts.values()):
            raise InputError("lists no host for motes: write one a line, as [user@]host[:port] [COUNT]")
    if doubt:
        tell_user(Caution(printable(f"{path}: {doubt}")))
    return [host for host in hosts.values() if host.count != 0]


def _too_many_hosts_error() -> InputError:
    return InputError(f"lists more than {MAX_HOSTS:,} hosts: keep only those that you need")


def _port_doubt(host: Host, number: int) -> str | None:
    """Return a caution if the port in line `number` may be meant as a count, or else None."""
    if host.port in (None, 22) or host.count is not None or (host.port or 0) > _LARGEST_LIKELY_COUNT:
        return None
    return (
        f"line {number}: in {host}, {host.port} is taken as the ssh port, and not as a count as in MPICH: "
        f"write a count as `{dataclasses.replace(host, port=None)} {host.port}`"
    )


def shares(counts: Sequence[int | None], motes: int) -> list[int]:
    """Return how many motes each host gets, given each host's count or None if it has no limit.

    Motes are dealt in turn to the hosts with a count until those are full, and then to the others.
    """
    result = [0] * len(counts)
    while motes:
        open_hosts = [i for i, count in enumerate(counts) if count is not None and result[i] < count]
        open_hosts = open_hosts or [i for i, count in enumerate(counts) if count is None]
        if not open_hosts:
            raise InputError(
                f"has room for {sum(result)} of {sum(result) + motes} motes: raise a count, or leave one out"
            )
        for i in open_hosts[:motes]:
            result[i] += 1
            motes -= 1
    return result


def _parse_line(line: str) -> list[Host]:
    """Return the hosts in one line of a hosts file, which are none if it is blank or a comment."""
    if not line.strip(" \t,;") or line.lstrip().startswith("#"):
        return []
    if len(line) > _LONGEST_LINE:
        raise InputError(f"is longer than {_LONGEST_LINE:,} characters: write one host a line")
    line = re.sub(r" *= *", "=", re.sub(r"\s", " ", line))
    # A comma separates a spreadsheet's columns too, so a list of hosts ends at a count or a setting.
    first = re.match(r' *"?([^ ;#"]*)', line)
    items = _COMMA_OUTSIDE_RANGES.split(first[1]) if first else []
    names = list(itertools.takewhile(_LISTED_NAME.fullmatch, items))
    if first and (len(names) > 1 or (names and "," in names[0])):
        line = line.replace(",".join(names), "host", 1)
    else:
        names = []
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace, lexer.whitespace_split = " ,;", True
    try:
        words = [word.strip() for word in lexer if word.strip()]
    except ValueError as error:
        raise InputError(f"{str(error).lower()}: complete the line") from None
    if not words:
        return []
    settings: dict[str, str] = {}
    for word in words[1:]:
        key, equals, value = word.partition("=")
        if not equals and not word.lstrip("+-")[:1].isdigit():
            raise InputError(
                f"{short_repr(word)} is not a count: write one host a line, and # before a remark"
            )
        key, value = (key.lower().replace("-", "_"), value) if equals else ("slots", word)
        if key not in _KEYS:
            raise unknown_name_error("key", key, _KEYS)
        if key in settings:
            raise InputError(f"{key} is given twice: give it once")
        settings[key] = value
    written = settings.get("slots", settings.get("max_slots"))
    count = None if written is None else _COUNT.check("a count", written)
    expanded: list[str] = []
    for name in names or words[:1]:
        expanded += _expand_ranges(name, MAX_HOSTS - len(expanded))
    python = settings.get("python") or None
    return [dataclasses.replace(parse_host(name), count=count, python=python) for name in expanded]


def _expand_ranges(name: str, most: int) -> list[str]:
    """Return the names that one such as `rack[1-2]n[08-10]` stands for. Refuse more than `most`.

    They are counted before they are listed, since a few characters can stand for billions.
    """
    choices: list[Iterable[str]] = []
    sizes = []
    for index, part in enumerate(_RANGES.split(name)):
        if index % 2 == 0:
            choices.append([part])
            continue
        ends = [(each.partition("-")[0], each.rpartition("-")[2]) for each in part.split(",")]
        if any(int(low) > int(high) for low, high in ends):
            raise InputError(f"a range in {short_repr(name)} runs backwards: write its lower end first")
        sizes.append(sum(int(high) - int(low) + 1 for low, high in ends))
        if math.prod(sizes) > most:
            raise _too_many_hosts_error()
        choices.append([str(n).zfill(len(low)) for low, high in ends for n in range(int(low), int(high) + 1)])
    return ["".join(parts) for parts in itertools.product(*choices)]


def _is_ipv6(text: str) -> bool:
    try:
        ipaddress.IPv6Address(text)
    except ValueError:
        return False
    return True
