"""A malformed or oversize message stops neither the run's own broker nor a mote of a mock broker."""

import random
import subprocess

import msgpack
import pytest
import zmq

import dowsn
from dowsn.records.folders import control_access
from dowsn.scenario.resolve import resolve
from dowsn_node import protocol, wire
from dowsn_node.numerics.arithmetic import ARITHMETICS
from dowsn_node.protocol import Assignment, Delivery, Hello, Report, Shutdown
from dowsn_node.runtime import spawner
from dowsn_node.runtime.connection import BrokerAccess
from dowsn_node.sharing import packets
from dowsn_node.user.packed import PackedCode
from tests.system.harness import PATIENCE_S, essence

JUNK = [
    b"",
    b"\xc1",
    b"\x91" * 100_000,  # nested arrays
    b"\xdd\xff\xff\xff\xff",  # an array that claims four billion items
    b"\x81\x90\x01",  # an array as a map's key
    b"\xd6\xff\xff\xff\xff\xff",  # a timestamp
    *(random.Random(size).randbytes(size) for size in (3, 129, 2**20)),
    *map(
        msgpack.packb,
        [
            *(None, 7, "hello", {}, [], msgpack.ExtType(5, b"x")),
            *([99, 1, []], [-1, 1, []], [True, 1, []], [3, -1, []], [0, 1, []], [2, 1, [[], 1, "rs", 0]]),
            *([3, 1, [float("nan")] * 10], [4, 1, [[[1, "text"]]]], [1, 0, [5]]),
            *(["control"], ["control", 1], ["control", 1, None], ["control", 1, [1] * 7]),
        ],
    ),
]


@pytest.fixture
def sockets():
    context, made = zmq.Context(), []

    def socket(kind):
        made.append(socket := context.socket(kind))
        socket.rcvtimeo = socket.sndtimeo = PATIENCE_S * 1000
        return socket

    yield socket
    context.destroy(linger=0)


def send_oversize(socket, *address):
    """Returns once the other end has cut the connection, as libzmq does at such a frame."""
    with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        socket.send_multipart([*address, bytes(protocol.MAX_MESSAGE_BYTES + 1)], copy=False)
        assert monitor.poll(PATIENCE_S * 1000)
        socket.disable_monitor()


def test_the_broker_ignores_what_is_malformed_and_its_result_stays_the_same(shell, sockets):
    job = shell.launch("--seed", 5, "--duration", 30, "--speed", 1)
    job.under_way()
    endpoint, _ = control_access(job.folder)
    assert endpoint.startswith("tcp://127.0.0.1:")
    client, heavy = sockets(zmq.DEALER), sockets(zmq.DEALER)
    client.connect(endpoint)
    heavy.connect(endpoint)

    send_oversize(heavy)
    for data in JUNK:
        client.send(data)
    client.send_multipart([b"three", b"", b"parts"])
    client.send(protocol.encode(Report(0, 1, 2, [bytes(129)], 1, 0, [], 0), 1))
    client.send(protocol.encode(Hello(protocol.VERSION, "no token", "host", 1), 2))
    while b"only the motes that it starts" not in client.recv():  # the last reply: all has been read
        pass
    shell.dowsn("speed", "max")

    expected = dowsn.run(dowsn.Scenario(seed=5, duration=30, in_process=True))
    assert essence(job.result()) == essence(expected)
    assert "malformed messages" in job.stderr
    assert "Traceback" not in job.stderr


class MockBroker:
    def __init__(self, socket):
        self.socket = socket
        self.sequence = 0
        self.last_reply = None

    def request(self):
        """The next one that is not a repetition."""
        while True:
            self.address, data = self.socket.recv_multipart()
            message, sequence = protocol.decode(wire.unpack(data))
            if sequence > self.sequence:
                self.sequence, self.last_reply = sequence, None
                return message
            if self.last_reply:  # as a real broker does: a mote that reconnects has lost what was queued
                self.send(self.last_reply)

    def send(self, data):
        self.socket.send_multipart([self.address, data])

    def reply(self, message):
        self.last_reply = protocol.encode(message, self.sequence)
        self.send(self.last_reply)


@pytest.fixture
def broker(shell, sockets):
    """A mock with one real mote, which has made its first report. The mote must end well when told to."""
    socket = sockets(zmq.ROUTER)
    socket.router_handover = True
    socket.bind("tcp://127.0.0.1:*")
    with subprocess.Popen(spawner.COMMAND, stdin=subprocess.PIPE, env=shell.env) as process:
        wire.write_message(process.stdin, PackedCode())
        wire.write_message(
            process.stdin, spawner.SpawnConfig(BrokerAccess(socket.last_endpoint.decode(), "token"), 1)
        )
        broker = MockBroker(socket)
        assert isinstance(broker.request(), Hello)
        task = resolve(dowsn.Scenario(seed=1, dim=3, imitation_rate=1)).plan.task
        broker.reply(Assignment(task, 1, "3some", 0))
        assert isinstance(broker.request(), Report)
        yield broker
        broker.reply(Shutdown())
        assert process.wait(PATIENCE_S) == 0


def test_a_mote_ignores_malformed_messages_and_frames_and_adopts_the_next_good_one(broker):
    def payload(x, fitness):
        return packets.encode(x, fitness, 1, ARITHMETICS["q16"])[0]

    for data in JUNK:
        broker.send(data)
    broker.socket.send_multipart([broker.address, b"two", b"parts"])
    bad = [*JUNK, payload([0] * 4, -1), payload([100] * 3, -1), payload([0] * 3, -1)[:-1]]
    broker.reply(Delivery([(2, frame) for frame in bad]))
    assert broker.request().adopted == 0

    broker.reply(Delivery([(2, payload([0] * 3, 0))]))
    report = broker.request()
    assert (report.adopted, report.log[-1].fitness, report.log[-1].source) == (1, 0, 2)


def test_a_mote_carries_on_after_an_oversize_message(broker):
    send_oversize(broker.socket, broker.address)

    broker.sequence -= 1  # it asks again, over a new connection
    before = broker.request()
    broker.reply(Delivery([]))

    assert broker.request().time_us == before.next_us
