"""`dowsn keygen`, `broker` and `node` on loopback, and the systemd units that run them."""

import configparser
import shutil
import signal
import socket
import stat
import string
import subprocess
from pathlib import Path

import pytest
import zmq

from dowsn_node import protocol, wire
from dowsn_node.runtime.connection import BrokerAccess, connect
from tests.system.harness import DOWSN, essence, wait_for

UNITS = Path(__file__).parents[2] / "deploy" / "systemd"


def broker(shell, *arguments, bind="tcp://127.0.0.1:*"):
    job = shell.launch("--bind", bind, *arguments, command="broker")
    wait_for(lambda: "listening on" in job.stderr or job.process.poll() is not None)
    return job, job.stderr.partition("listening on ")[2].split()[0]


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def test_keys_are_for_their_owner_alone_and_are_never_replaced(shell):
    shell.dowsn("keygen", "keys")
    files = {path: path.read_text() for path in (shell.cwd / "keys").iterdir()}
    assert [stat.S_IMODE(path.stat().st_mode) for path in files] == [0o600] * 3
    assert "holds keys already" in shell.refused("keygen", "keys")
    assert files == {path: path.read_text() for path in files}


def test_a_key_file_that_cannot_serve_is_named(shell, taken):
    shell.dowsn("keygen", "keys")
    node, key = ("node", "--broker", taken, "--keys"), shell.cwd / "keys" / "mote.key"
    assert "mote.key: is not there" in shell.refused(*node, "elsewhere")
    assert "is a broker key" in shell.refused(*node, "keys/broker.key")
    key.write_text(key.read_text().replace('"key": "', '"key": "x'))
    assert "damaged" in shell.refused(*node, "keys")
    key.chmod(0o644)
    assert "chmod 600" in shell.refused(*node, "keys")


def test_a_broker_that_cannot_listen_safely_starts_nothing(shell, taken):
    assert "--bind" in shell.refused("broker")
    assert "tcp://HOST:PORT" in shell.refused("broker", "--bind", "5555")
    assert "another port" in shell.refused("broker", "--bind", taken)
    assert "--insecure" in shell.refused("broker", "--bind", "tcp://0.0.0.0:*")
    assert not list(shell.cwd.iterdir())


def test_a_broker_says_how_many_motes_came_and_gives_up(shell):
    job, endpoint = broker(shell, "--nodes", 3, "--patience", 8, bind="localhost:*")
    node = shell.start(DOWSN, "node", "--broker", endpoint, "--count", 2)
    assert "only 2/3 motes connected" in job.result(1)["error"]
    node.finish()


def test_a_node_without_a_broker_says_so_and_gives_up(shell):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        job = shell.dowsn("node", "--broker", f"127.0.0.1:{closed.getsockname()[1]}", "--patience", 2, code=1)
    waiting, gave_up = job.stderr.splitlines()
    assert "trying again" in waiting
    assert "no broker answered" in gave_up


def test_another_protocol_version_is_told_the_cure(shell):
    job, endpoint = broker(shell)
    with zmq.Context() as context, connect(context, BrokerAccess(endpoint, "")) as client:
        client.send(wire.pack([0, 1, [protocol.VERSION + 1, "whatever it holds"]]))
        assert client.poll(30_000)
        farewell, _ = protocol.decode(wire.unpack(client.recv()))
    assert "install the same DOWSN release" in farewell.refusal
    assert "owner" in shell.refused("stop", "--broker", endpoint)
    shell.dowsn("stop")
    assert job.result(130)["state"] == "interrupted"


def test_ctrl_c_takes_a_nodes_motes_out(shell):
    job, endpoint = broker(shell, "--nodes", 2, "--forever")
    node = shell.start(DOWSN, "node", "--broker", endpoint, "--count", 2)
    job.under_way()
    node.process.send_signal(signal.SIGINT)
    node.finish(130)
    job.until(lambda status: [mote["state"] for mote in status["nodes"]] == ["removed"] * 2)


def installed(unit, folder):
    """The unit, for an install in this test's environment."""
    text = (
        (UNITS / unit).read_text().replace("/opt/dowsn/bin/dowsn", DOWSN).replace("/etc/dowsn", str(folder))
    )
    (folder / unit).write_text(text)
    return folder / unit


@pytest.mark.parametrize("unit", ["dowsn-broker.service", "dowsn-motes.service"])
def test_systemd_finds_no_fault_in_a_unit(unit, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze must be installed")
    done = subprocess.run(
        ["systemd-analyze", "verify", installed(unit, tmp_path)], capture_output=True, text=True
    )
    assert (done.returncode, [line for line in done.stderr.splitlines() if unit in line]) == (0, [])


def start_unit(shell, unit, **variables):
    """Run a unit's command, with the keys in the folder `keys`."""
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(installed(unit, shell.cwd))
    command = string.Template(parser["Service"]["ExecStart"])
    return shell.start(*command.substitute(variables, CREDENTIALS_DIRECTORY="keys").split())


def start_broker_unit(shell, bind="tcp://127.0.0.1:*"):
    """Return the broker's job, with the newest run as its folder, and its endpoint."""
    hub = start_unit(shell, "dowsn-broker.service", DOWSN_BIND=bind)
    wait_for(lambda: "listening on" in hub.stderr or hub.process.poll() is not None)
    assert "listening on" in hub.stderr, hub.stderr
    hub.folder = max((shell.cwd / "runs").iterdir())
    return hub, hub.stderr.partition("listening on ")[2].split()[0]


def test_the_broker_unit_keeps_its_run_and_its_motes_over_restarts(shell):
    shell.dowsn("keygen", "keys")
    (shell.cwd / "scenario.toml").write_text("nodes = 2\nsink = true\nspeed = 1\n")
    hub, endpoint = start_broker_unit(shell)
    nodes = [start_unit(shell, "dowsn-motes.service", DOWSN_BROKER=endpoint, DOWSN_COUNT=2)]
    hub.under_way()
    nodes.append(start_unit(shell, "dowsn-motes.service", DOWSN_BROKER=endpoint, DOWSN_COUNT=1))
    before, folder = hub.until(lambda status: len(status["nodes"]) == 4), hub.folder
    for _ in range(2):
        hub.process.terminate()
        time_s = hub.finish(130).status()["time_s"]
        hub, _ = start_broker_unit(shell, endpoint)
        assert hub.folder == folder
        hub.until(lambda status, time_s=time_s: status["time_s"] > time_s)
    shell.dowsn("speed", "max")
    result = hub.finish().status()
    assert [mote["evaluations"] for mote in result["nodes"]] == [1000, 1000, 0, 1000]
    kept = [[mote["pid"] for mote in each["nodes"] if mote["id"] != 3] for each in (before, result)]
    assert kept[0] == kept[1]
    assert essence(shell.json("run", folder, "--in-process", "--speed", "max")) == essence(result)
    for node in nodes:
        node.finish()

    hub, _ = start_broker_unit(shell)
    assert hub.folder != folder
    hub.process.terminate()
    folder = hub.finish(130).folder
    (shell.cwd / "scenario.toml").write_text("nodes = 2\n")
    hub, _ = start_broker_unit(shell)
    assert hub.folder != folder
    assert "another value of sink" in hub.stderr


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_motes_of_an_objective_go_on_after_sigterm_to_their_broker_and_end_after_ctrl_c(shell, clock):
    (shell.cwd / "model.py").write_text(
        "import time\n\n\ndef cost(x):\n    time.sleep(0.01)\n    return x @ x\n"
    )
    own = ("--objective", "model.py:cost")
    scenario = (*own, "--bounds", "-1:1", "--dim", 2, "--nodes", 2, "--forever", "--clock", clock)
    job, endpoint = broker(shell, *scenario)
    node = shell.start(DOWSN, "node", "--broker", endpoint, "--count", 2, *own)
    job.under_way()
    job.process.terminate()
    spent = max(mote["evaluations"] for mote in job.result(130)["nodes"])
    again = ("--resume", "--out", job.folder, "--bind", endpoint)
    job = shell.start(DOWSN, "broker", *scenario, *again, folder=job.folder)
    job.until(lambda status: all(mote["evaluations"] > spent + 5 for mote in status["nodes"]))
    job.process.send_signal(signal.SIGINT)
    job.finish(130)
    node.finish()


def test_only_a_broker_without_keys_says_that_it_is_open_to_other_users(shell):
    shell.dowsn("keygen", "keys")
    for keys in ((), ("--keys", "keys")):
        job, _ = broker(shell, *keys)
        wait_for(lambda job=job: "motes connected" in job.stderr)
        job.process.terminate()
        assert ("this machine's other users" in job.finish(130).stderr) != bool(keys)
