"""Measured links, waypoints and labels, through the command and `Swarm`."""

import pytest

import dowsn
from tests.system.harness import essence, mote


def test_a_mote_travels_and_its_record_reruns_without_the_file(shell):
    (shell.cwd / "w.movements").write_text("0 0 0\n0 10 0 8 90 0\n")
    result = shell.json("run", "--mobility", "w.movements", "--duration", 6, "--seed", 1, "--out", "out")
    assert [node["position"] for node in result["nodes"]] == [[0, 0, 0], [70, 0, 0]]
    assert "2.5,2,running,35.0,0.0,0.0" in shell.dowsn("export", "--table", "states").stdout
    (shell.cwd / "w.movements").unlink()
    assert essence(shell.json("run", "out", "--in-process")) == essence(result)


def test_live_commands_take_labels_and_say_when_a_word_is_both_an_id_and_a_label(shell):
    (shell.cwd / "edges.txt").write_text("0 1\n1 2\n2 3\n")
    job = shell.launch("--links", "edges.txt", "--forever", "--in-process")
    job.under_way()
    assert shell.dowsn("move", 0, 5, 6).stdout == "mote 1 (0) is at 5,6\n"
    removal = shell.dowsn("remove", 2)
    assert removal.stdout.startswith("mote 2 (1) ")
    assert "write label=2" in removal.stderr
    assert mote(shell.json("remove", "label=2"), 3)["state"] == "removed"
    assert "no mote with the id or label 'gate'" in shell.refused("remove", "gate")
    shell.dowsn("stop", job.folder)
    assert mote(job.result(), 1)["position"] == [5, 6, 0]


def test_a_swarm_takes_labels():
    layout = [[1, 0, 0, 0, "gate"], [2, 5, 0, 0, "hut"], [3, 9, 0, 0, "hut"]]
    with dowsn.Swarm(dowsn.Scenario(layout=layout, forever=True, in_process=True)) as swarm:
        swarm.move("Gate", 1, 2)
        with pytest.raises(dowsn.InputError, match="motes 2 and 3 both have the label 'hut'"):
            swarm.remove("hut")
        swarm.remove("gate")
        assert [(node.state, node.position) for node in swarm.status().nodes[:1]] == [("removed", [1, 2, 0])]


def test_a_port_that_may_be_a_count_is_pointed_out_before_ssh_is_started(shell):
    (shell.cwd / "hosts").write_text("localhost:4\n")
    (shell.cwd / "ssh").write_text("#!/bin/sh\necho no connection is made >&2\nexit 255\n")
    (shell.cwd / "ssh").chmod(0o755)
    shell.env["PATH"] = f"{shell.cwd}:{shell.env['PATH']}"
    stderr = shell.dowsn("run", "--hosts", "hosts", code=2).stderr
    assert stderr.index("write a count as `localhost 4`") < stderr.index("no connection is made")
