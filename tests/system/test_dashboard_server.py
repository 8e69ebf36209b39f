"""The dashboard's process: who gets an answer, what is refused, and when it ends."""

import contextlib
import http.client
import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest

import dowsn
from dowsn.support import extras
from tests.system.harness import DOWSN, PATIENCE_S, wait_for
from tests.system.test_terminal import _ON_ITS_TERMINAL, read

ADDRESS = r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/"


def address_in(text):
    return urlsplit(wait_for(lambda: re.search(ADDRESS, text()), "the address")[0])


def ask(address, route, body=None, **headers):
    """A route that starts with a slash goes without the token."""
    connection = http.client.HTTPConnection(address.netloc, timeout=PATIENCE_S)
    try:
        path = route if route.startswith("/") else address.path + route
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        connection.close()


def servers(shell):
    found = []
    for process in shell.processes():
        with contextlib.suppress(psutil.Error):  # it has ended since it was listed
            if "dowsn.dashboard" in process.cmdline():
                found.append(process)
    return found


def test_only_its_own_page_with_the_token_gets_an_answer_and_sigkill_leaves_nothing(shell):
    job = shell.launch("--dashboard", "--in-process", "--forever")
    address = address_in(lambda: job.stderr)
    job.under_way()
    stop = json.dumps({"name": "stop"})

    status, _, headers = ask(address, "")
    assert status == 200
    assert "default-src 'none'" in headers["content-security-policy"]
    for route, body in (("", None), ("main.js", None), ("view", None), ("curves", None), ("command", stop)):
        for prefix in ("/", f"/{'0' * 32}/", f"{address.path[:-2]}/", "/%C3%A9/"):
            assert ask(address, prefix + route, body)[0] == 403
        for host in ("example.org", f"127.0.0.1.example.org:{address.port}", ""):
            assert ask(address, route, body, Host=host)[0] == 403
        for origin in ("http://example.org", "null", f"http://127.0.0.1:{address.port + 1}"):
            assert ask(address, route, body, Origin=origin)[0] == 403
    assert ask(address, "view", Host="localhost:9", Origin="http://localhost:9")[0] == 200  # as by a tunnel
    assert ask(address, "../host.py")[0] == 404

    for route, body, words in (
        ("view?at=nan", None, "at must be"),
        ("curves?mote=x", None, "mote must be"),
        ("command", b"\xff", "malformed"),
        ("command", " " * 5000, "too long"),
        ("command", '{"name": "add", "host": "other"}', "malformed"),
        ("command", '{"name": "move", "mote": 1}', "a position must be"),
        ("command", '{"name": "remove", "mote": 99}', "there is no mote 99"),
    ):
        status, text, _ = ask(address, route, body)
        assert status == 400
        assert words in json.loads(text)["error"]
    assert job.status()["state"] == "running"
    assert "Traceback" not in job.stderr

    (server,) = servers(shell)
    assert {each.laddr.ip for each in server.net_connections() if each.status == psutil.CONN_LISTEN} == {
        "127.0.0.1"
    }
    assert address.path.strip("/") not in " ".join(server.cmdline())
    job.process.kill()
    wait_for(lambda: not servers(shell), "the dashboard to end", 10)


def test_a_frozen_dashboard_holds_up_neither_the_swarm_nor_a_script(shell):
    job = shell.launch("--dashboard", "--in-process", "--duration", 3, "--speed", 2)
    address_in(lambda: job.stderr)
    servers(shell)[0].suspend()

    assert job.result()["state"] == "finished"
    assert not shell.processes()


def test_at_a_terminal_it_stays_for_a_replay_until_ctrl_c(shell):
    terminal, far_end = pty.openpty()
    arguments = "run", "--dashboard", "--in-process", "--duration", "1", "--speed", "max"
    process = subprocess.Popen(
        [sys.executable, "-c", _ON_ITS_TERMINAL, DOWSN, *arguments], stdin=far_end, env=shell.env
    )
    os.close(far_end)
    try:
        screen = b""
        while b"until Ctrl-C" not in screen:
            screen += (more := read(terminal))
            assert more, screen
        address = address_in(screen.decode)
        assert b"Best fitness" in screen
        assert json.loads(ask(address, "view")[1])["run"]["state"] == "finished"
        assert "not going" in ask(address, "command", '{"name": "pause"}')[1]
        os.write(terminal, b"\x03")
        assert process.wait(PATIENCE_S) == 0
    finally:
        process.kill()
        process.wait()
        os.close(terminal)


def test_bad_input_is_refused_before_any_work(shell):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: it is in use" in shell.refused("run", "--dashboard", "--port", port)
    assert "give --dashboard too" in shell.refused("run", "--port", 0)
    assert "--port must be a whole number" in shell.refused("dashboard", "--port", 70000)
    assert "there is no run in nowhere" in shell.refused("dashboard", "nowhere")
    assert not any(shell.cwd.iterdir())


def test_a_missing_extra_is_named_before_any_work(shell, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)

    with pytest.raises(dowsn.InputError, match=r"extra `dashboard`.* pip install .*'starlette>="):
        dowsn.run(dowsn.Scenario(dashboard=True))
    assert not any(shell.cwd.iterdir())


def test_a_swarm_serves_it_until_its_block_ends(shell, capfd):
    with dowsn.Swarm(dowsn.Scenario(dashboard=True, in_process=True, duration=1, speed="max")) as swarm:
        address = address_in(lambda: capfd.readouterr().err)
        result = swarm.wait()
        curves = json.loads(ask(address, "curves")[1])

    assert curves["charts"][0]["values"]["best"][-1] == result.best.fitness
    assert not shell.processes()
    assert "uvicorn" not in sys.modules


def test_a_broker_shows_its_wait_for_motes(shell):
    job = shell.launch("--dashboard", "--bind", "tcp://127.0.0.1:0", "--nodes", 2, command="broker")
    address = address_in(lambda: job.stderr)
    job.until(lambda status: status["live"])

    assert json.loads(ask(address, "view")[1])["run"]["live"]["waiting_for"] == 2
    assert ask(address, "curves")[0] == 200
    assert "has not started" in ask(address, "command", '{"name": "add"}')[1]
    job.process.send_signal(signal.SIGINT)
    job.until(lambda status: status["state"] == "interrupted")
    assert ask(address, "curves")[0] == 200  # a page that is open still gets the end
    job.finish(130)
