import io
import math
from typing import NamedTuple

import pytest

from dowsn_node import wire


class Sample(NamedTuple):
    number: int
    pairs: list[tuple[str, float]]
    note: bytes | None


def test_a_named_tuple_comes_back_with_its_types():
    back = wire.convert(wire.unpack(wire.pack(Sample(2**53, [("a", 1)], None))), Sample)
    assert repr(back) == repr(Sample(2**53, [("a", 1.0)], None))


def test_a_file_name_that_is_not_utf_8_survives():
    name = b"caf\xe9".decode(errors="surrogateescape")
    assert wire.unpack(wire.pack(name)) == name


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        *[(value, int) for value in (-1, 2**53 + 1, True, 1.0, None)],
        *[(value, float) for value in (math.nan, math.inf, True, "1")],
        (1, bool),
        (b"a", str),
        ("a", bytes | None),
        ("ab", list[str]),
        ([1, "a"], list[int]),
        ([1], tuple[int, int]),
        ([1, [], None, None], Sample),
        ([1, [["a", "b"]], None], Sample),
    ],
)
def test_a_value_of_another_type_is_malformed(value, kind):
    with pytest.raises(wire.MalformedError):
        wire.convert(value, kind)


@pytest.mark.parametrize(
    "data",
    [b"", b"\xc1", b"\x01\x02", b"\x91" * 5000, b"\xdd\xff\xff\xff\xff", b"\x81\x90\x00", b"\xd4\xff\x00"],
    ids=["empty", "reserved", "trailing", "deep", "huge", "list as key", "bad timestamp"],
)
def test_what_is_not_msgpack_is_malformed(data):
    with pytest.raises(wire.MalformedError):
        wire.unpack(data)


def test_messages_leave_a_pipe_one_by_one():
    pipe = io.BytesIO()
    wire.write_message(pipe, [1, "a"])
    wire.write_message(pipe, None)
    pipe.seek(0)
    assert [wire.read_message(pipe), wire.read_message(pipe)] == [[1, "a"], None]


@pytest.mark.parametrize("length", [0, 3, 4, 7])
def test_a_pipe_that_ends_within_a_message_is_at_its_end(length):
    pipe = io.BytesIO()
    wire.write_message(pipe, "abc")
    with pytest.raises(EOFError):
        wire.read_message(io.BytesIO(pipe.getvalue()[:length]))
