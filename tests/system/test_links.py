"""Links as they really are: slow, distant, forwarded, or cut for every mote at once."""

import contextlib
import signal

import psutil
import pytest
import zmq

from dowsn_broker.service.sockets import BrokerSocket
from dowsn_node import protocol
from dowsn_node.runtime import connection
from tests.system.harness import DOWSN, essence, wait_for
from tests.system.relay import Relay, free_port

MODEL = ("--objective", "model.py:cost")


@pytest.fixture
def link(shell):
    """A relay, with methods that start a broker behind it and motes before it."""
    port = free_port()
    (shell.cwd / "model.py").write_text("def cost(x): return float(sum(x * x))")
    with contextlib.closing(Relay(port)) as relay:
        relay.bind = f"tcp://127.0.0.1:{port}"
        relay.broker = lambda *flags: shell.launch("--bind", relay.bind, *flags, command="broker")
        relay.node = lambda *flags: shell.start(DOWSN, "node", "--broker", relay.endpoint, *flags)
        yield relay


def assert_undisturbed(shell, job):
    result = job.result()
    assert "[[events]]" not in (job.folder / "scenario.toml").read_text()
    assert essence(result) == essence(shell.json("run", job.folder, "--in-process", "--speed", "max"))


def test_a_thousand_variables_cross_one_shared_megabit_link(shell, link):
    link.bytes_per_s = 125_000
    problem = (*MODEL, "--bounds", "-5:5", "--dim", 1000, "--algorithm", "scout")
    job = link.broker(*problem, "--nodes", 5, "--evaluations", 40, "--seed", 1)
    link.node(*MODEL, "--count", 5)
    assert_undisturbed(shell, job)
    improvements = len(shell.dowsn("export", job.folder).stdout.splitlines())
    assert link.carried < 1.5 * (8100 * improvements + 5 * 20_000)  # hardly anything went twice


def test_round_trips_of_two_seconds_work_for_motes_and_commands(shell, link):
    link.delay_s = 1.0
    shell.dowsn("keygen", "keys")
    job = link.broker("--keys", "keys", "--nodes", 2, "--duration", 0.8, "--seed", 1)
    node = link.node("--keys", "keys", "--count", 2)
    assert shell.json("status", "--broker", link.endpoint, "--keys", "keys")["state"] == "running"
    assert_undisturbed(shell, job)
    node.finish()


def test_a_node_waits_behind_a_forwarded_port_for_its_broker(link):
    node = link.node()
    wait_for(lambda: "no broker at" in node.stderr, "the node to say that it waits")
    assert link.broker("--nodes", 1, "--evaluations", 5).result()["state"] == "finished"
    node.finish()


def test_a_mote_that_reads_nothing_for_thousands_of_pings_stays_connected():
    broker = BrokerSocket(0.6, 1, print)
    with (
        zmq.Context() as context,
        connection.connect(context, connection.BrokerAccess(broker.endpoint, "")) as mote,
    ):
        mote.send(protocol.encode(protocol.Leave()))
        ((address, _),) = broker.receive(10)
        for _ in range(60):  # libzmq's default queue holds a thousand
            assert all(broker.send(address, protocol.encode(protocol.Ping())) for _ in range(200))
            list(broker.receive(0.03))
    broker.close()


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_a_cut_of_every_link_is_waited_out(shell, link, clock):
    pace = ("--speed", 2, "--duration", 4) if clock == "virtual" else ("--duration", 5)
    job = link.broker("--nodes", 3, "--failure-timeout", 0.6, "--clock", clock, *pace)
    link.node("--count", 3)
    job.under_way()
    link.up.clear()
    wait_for(lambda: "every mote is out of reach" in job.stderr, "the broker to say that it waits")
    link.up.set()
    assert [node["state"] for node in job.result()["nodes"]] == ["done"] * 3
    if clock == "virtual":
        assert_undisturbed(shell, job)


def test_a_cut_that_outlasts_the_patience_fails_the_run_and_it_resumes(shell, link):
    job = link.broker(
        "--nodes", 3, "--failure-timeout", 0.6, "--patience", 4, "--speed", 2, "--evaluations", 300
    )
    link.node("--count", 3)
    job.under_way()
    link.up.clear()
    assert "out of reach for 4 s" in job.result(1)["error"]
    resumed = shell.json("resume", job.folder, "--speed", "max", "--patience", 60)
    assert [node["evaluations"] for node in resumed["nodes"]] == [300] * 3


def test_local_motes_that_have_all_died_are_not_waited_for(shell):
    job = shell.launch("--nodes", 2, "--failure-timeout", 0.6, "--speed", 1, "--patience", 1000)
    for node in job.under_way()["nodes"]:
        psutil.Process(node["pid"]).send_signal(signal.SIGKILL)
    assert job.result()["ended_by"] == "no_motes"
    assert "waiting" not in job.stderr


def test_a_clock_that_stands_still_for_long_is_explained(shell):
    (shell.cwd / "slow.py").write_text(
        "import dowsn, time\ndef cost(x):\n    time.sleep(100 * (dowsn.current_mote().id == 2))\n    return 0"
    )
    job = shell.launch("--objective", "slow.py:cost", "--bounds", "0:1", "--nodes", 3)
    wait_for(lambda: "the clock stands" in job.stderr, "the remark")
    assert "mote 2 on" in job.stderr
    assert "its evaluation takes that long" in job.stderr
