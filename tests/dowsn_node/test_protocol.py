import typing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dowsn_node import protocol, wire
from dowsn_node.mote import Mote
from dowsn_node.protocol import (
    VERSION,
    Ack,
    Delivery,
    Evaluation,
    Halt,
    Hello,
    Leave,
    Ping,
    Progress,
    Rejoin,
    Shutdown,
)
from tests.dowsn_node.helpers import assignment


def first_report():
    mote = Mote(assignment(eval_cost_us=1000, evaluations=1000))
    mote.work()
    return mote.report(mote.schedule.next_us)


MESSAGES = [
    Hello(version=VERSION, token="token", host="host", pid=7),
    Shutdown("full"),
    assignment(fitness=1.5, x=bytes(24)),
    first_report(),
    Delivery([(2, b"payload")]),
    Rejoin(),
    Ping(),
    Leave(),
    Progress(0, 5, 1, 0, [], [Evaluation(5, None, bytes(24))]),
    Ack(),
    Halt(),
]
anything = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary() | st.just("a"),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.just("key"), inner),
    max_leaves=6,
)


def assert_refused_or_sound(data):
    """Check that the data is either refused, or decoded to a message that can be sent on unchanged."""
    try:
        message, sequence = protocol.decode(wire.unpack(data))
    except wire.MalformedError:
        return
    assert isinstance(message, protocol.Message)
    assert type(sequence) is int
    assert sequence >= 0
    assert protocol.decode(wire.unpack(protocol.encode(message, sequence))) == (message, sequence)


@pytest.mark.parametrize("kind", typing.get_args(protocol.Message))
def test_every_kind_of_message_comes_back_as_it_was_sent(kind):
    [message] = [message for message in MESSAGES if type(message) is kind]
    assert repr(protocol.decode(wire.unpack(protocol.encode(message, 5)))) == repr((message, 5))


def test_hello_and_shutdown_keep_their_numbers():
    assert [wire.unpack(protocol.encode(message))[0] for message in MESSAGES[:2]] == [0, 1]


def test_a_hello_of_another_version_is_explained_whatever_its_fields():
    with pytest.raises(protocol.VersionError, match=f"version {VERSION} .* version {VERSION + 1}"):
        protocol.decode([0, None, [VERSION + 1, {"new": "field"}]])


@pytest.mark.parametrize(
    "envelope",
    [None, [], [6, 0], [-1, 0, []], [99, 0, []], [True, 0, [None]], [6, -1, []], [6, True, []], [6, 0, [1]]],
)
def test_a_wrong_envelope_is_malformed(envelope):
    with pytest.raises(wire.MalformedError):
        protocol.decode(envelope)


@given(st.binary() | anything.map(wire.pack))
def test_random_input_only_ever_raises_malformed_error(data):
    assert_refused_or_sound(data)


@given(st.sampled_from(MESSAGES), st.integers(0, 1000), st.integers(0, 2), st.binary(max_size=2))
def test_damaged_bytes_only_ever_raise_malformed_error(message, where, removed, inserted):
    data = protocol.encode(message)
    where %= len(data)
    assert_refused_or_sound(data[:where] + inserted + data[where + removed :])


@given(st.sampled_from(MESSAGES), anything)
def test_a_wrong_value_in_any_field_only_ever_raises_malformed_error(message, value):
    def variants(node):
        yield value
        for i, child in enumerate(node if isinstance(node, list) else []):
            yield from ([*node[:i], variant, *node[i + 1 :]] for variant in variants(child))

    for envelope in variants(wire.unpack(protocol.encode(message))):
        assert_refused_or_sound(wire.pack(envelope))
