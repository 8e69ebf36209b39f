"""Changing a swarm while it runs."""

import csv
import io
import json
import stat
from pathlib import Path

import psutil
import pytest

import dowsn
from dowsn.launch.control_client import ControlClient
from dowsn.records.folders import control_access
from dowsn_node.runtime.connection import BrokerAccess
from tests.system.harness import alive, check_accounts, essence, mote, wait_for

EXAMPLES = Path(__file__).parents[2] / "deploy" / "examples"
PERIOD_S = 0.25


def table(shell, folder, name):
    text = shell.dowsn("export", folder, "--table", name).stdout
    return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(io.StringIO(text))]


def best_before(rows, time_s, nodes):
    return min(row["fitness"] for row in rows if row["time_s"] < time_s and row["node"] in nodes)


def assert_catches_up(shell, folder, node, joined_s):
    known = best_before(table(shell, folder, "improvements"), joined_s - PERIOD_S, range(1, node))
    adoptions = [row for row in table(shell, folder, "adoptions") if row["node"] == node]
    caught_up_s = min(row["time_s"] for row in adoptions if row["fitness"] <= known)
    assert joined_s < caught_up_s < joined_s + 6 * PERIOD_S


def test_the_scripted_late_joiner_adopts_the_networks_best_within_a_few_periods(shell):
    job = shell.launch(EXAMPLES / "late_joiner.toml")
    result = job.result()
    assert len({node["pid"] for node in result["nodes"]}) == 5
    assert mote(result, 5)["lifetime_s"] == 30
    assert_catches_up(shell, job.folder, 5, 30)


def test_a_mote_added_by_hand_adopts_the_networks_best_within_a_few_periods(shell):
    job = shell.launch("--forever", "--speed", 10, "--layout", "clique", "--seed", 3)
    job.until(lambda status: status["time_s"] > 5)
    assert shell.dowsn("add", "--algorithm", "ispo").stdout == "6\n"
    added = mote(job.status(), 6)
    assert added["algorithm"] == "ispo"
    assert alive(added["pid"])
    job.until(lambda status: mote(status, 6)["lifetime_s"] > 3)
    result = shell.json("stop")
    assert essence(result) == essence(job.result())
    (join, _) = dowsn.Scenario.load(job.folder / "scenario.toml").events
    assert_catches_up(shell, job.folder, 6, join.time)


def test_the_carrier_improves_the_second_group(shell):
    job = shell.launch(EXAMPLES / "carrier.toml")
    result = job.result()
    rows = table(shell, job.folder, "improvements")
    carried = best_before(rows, 29, (1, 2, 3, 4))
    assert best_before(rows, 30, (5, 6, 7)) > 10 * carried
    assert all(mote(result, node)["fitness"] <= carried for node in (5, 6, 7))
    across = [r for r in table(shell, job.folder, "adoptions") if r["node"] > 4 and r["source"] <= 4]
    assert {row["source"] for row in across} == {4}
    assert min(row["time_s"] for row in across) > 30


def test_a_run_changed_by_hand_with_one_mote_killed_reruns_to_the_same_result(shell):
    job = shell.launch("--forever", "--speed", 5, "--algorithm", "mixed", "--failure-timeout", 1, "--sink")
    status = job.under_way()
    assert shell.json("add", "--count", 2, "--at", "-5,10")["added"] == [7, 8]
    assert mote(shell.json("move", 1, -20, 7.5), 1)["position"] == [-20, 7.5, 0]
    assert mote(shell.json("remove", 2), 2)["state"] == "removed"
    wait_for(lambda: not alive(mote(status, 2)["pid"]), "the removed mote's process to end")
    psutil.Process(mote(status, 3)["pid"]).kill()
    job.until(lambda status: mote(status, 3)["state"] == "lost")
    shell.dowsn("stop")
    result = job.result()
    check_accounts(result)
    for way in ("--in-process", "--no-in-process"):
        assert essence(shell.json("run", job.folder / "scenario.toml", "--speed", "max", way)) == essence(
            result
        )


def test_pause_holds_the_clock_and_changes_still_land(shell):
    job = shell.launch("--speed", 1, "--seed", 1)
    job.under_way()
    paused_s = shell.json("pause")["time_s"]
    shell.dowsn("add")
    assert "leaves at its next tick" in shell.dowsn("remove", 1).stdout
    assert "Paused" in shell.dowsn("status").stdout
    assert job.status()["time_s"] - paused_s < 1e-3
    shell.dowsn("speed", "max")
    result = job.result()
    assert [node["state"] for node in result["nodes"]] == ["removed", *["done"] * 5]


def test_a_forever_swarm_without_motes_waits_for_the_next(shell):
    job = shell.launch("--forever", "--nodes", 1, "--speed", 5)
    job.under_way()
    emptied = shell.json("remove", 1)
    job.until(lambda status: status["time_s"] > emptied["time_s"] + 1)
    assert shell.dowsn("add").stdout == "2\n"
    job.until(lambda status: mote(status, 2)["evaluations"])
    assert shell.json("stop")["best"]["fitness"] <= emptied["best"]["fitness"]


def test_bad_commands_get_one_line_and_change_nothing(shell):
    assert "no run here" in shell.refused("add")
    job = shell.launch("--forever")
    job.under_way()
    assert "no mote 9" in shell.refused("remove", 1, 9)
    assert "no mote 9" in shell.refused("move", 9, 0, 0)
    assert "position" in shell.refused("move", 1, "nan", 0)
    assert "did you mean 'ispo'" in shell.refused("add", "--algorithm", "ipso")
    assert "count" in shell.refused("add", "--count", 0)
    assert "speed" in shell.refused("speed", -1)
    assert "still going" in shell.refused("resume", job.folder)
    assert not dowsn.Scenario.load(job.folder / "scenario.toml").events
    shell.dowsn("stop")
    job.finish()
    line = shell.refused("add")
    assert "--speed" in line
    assert "--forever" in line


def test_only_the_owner_can_control_a_run(shell):
    job = shell.launch("--forever")
    job.under_way()
    control = job.folder / "control.json"
    assert stat.S_IMODE(control.stat().st_mode) == 0o600
    endpoint, secret = control_access(job.folder)
    with pytest.raises(dowsn.InputError, match="owner"):
        ControlClient(BrokerAccess(endpoint, "a guess")).stop()
    assert secret not in json.dumps([process.cmdline() for process in shell.processes()])
    assert shell.json("stop")["ended_by"] == "stop"
    job.finish()
    assert not control.exists()


def test_a_target_ends_a_forever_swarm(shell):
    result = shell.json("run", "--forever", "--speed", "max", "--problem", "sphere", "--target", 0.5)
    assert result["ended_by"] == "target"
    assert result["best"]["fitness"] <= 0.5


def test_a_battery_depletes_its_mote(shell):
    result = shell.json("run", "--battery", 0.05, "--seed", 1)
    assert result["ended_by"] == "no_motes"
    assert result["first_death_s"] == min(node["lifetime_s"] for node in result["nodes"])
    for node in result["nodes"]:
        assert node["state"] == "depleted"
        assert 50 <= node["energy"]["energy_mj"] < 53


def test_an_outage_loses_every_frame_while_it_lasts(shell):
    outage = dowsn.Event(3, "outage", until=6)
    dowsn.run(dowsn.Scenario(duration=9, layout="clique", seed=2444362765, out="out", events=[outage]))
    frames = list(csv.DictReader(io.StringIO(shell.dowsn("export", "out", "--table", "frames").stdout)))
    during = [frame for frame in frames if float(frame["end_s"]) > 3 and float(frame["start_s"]) < 6]
    assert float(during[0]["start_s"]) < 3  # with this seed, a frame is on the air as the outage begins
    assert not any(int(frame["delivered"]) for frame in during)
    assert all(frame in during for frame in frames if int(frame["lost"]))


@pytest.mark.parametrize("in_process", [False, True])
@pytest.mark.quick
def test_a_swarm_is_steered_from_python(shell, in_process):
    with dowsn.Swarm(dowsn.Scenario(forever=True, speed=10, in_process=in_process)) as swarm:
        assert swarm.add() == 6
        assert swarm.add(2, algorithm="rs", at=(1, 2)) == [7, 8]
        swarm.move(6, 3, 4)
        swarm.remove(1, 7)
        with pytest.raises(dowsn.InputError, match="has left"):
            swarm.remove(1)
        swarm.pause()
        assert swarm.status().live.paused
        with pytest.raises(TimeoutError):
            swarm.wait(0.01)
        swarm.speed("max")
    result = swarm.wait()
    assert result.ended_by == "stop"
    assert result.nodes[5].position == [3, 4, 0]
    assert [node.id for node in result.nodes if node.state == "removed"] == [1, 7]
    with pytest.raises(dowsn.InputError, match="--forever"):
        swarm.add()
    assert not psutil.Process().children()
    assert not list(shell.cwd.iterdir())


def test_an_exception_in_the_block_ends_the_swarm(shell):
    with pytest.raises(KeyError), dowsn.Swarm(dowsn.Scenario(forever=True)) as swarm:
        raise KeyError
    assert swarm.status().state == "interrupted"
    assert not psutil.Process().children()


def test_the_wall_clock_runs_free_and_accounts_measured_cpu(shell):
    job = shell.launch(
        "--clock", "wall", "--nodes", 3, "--duration", 2, "--period", 0.1, "--layout", "clique"
    )
    result = job.result()
    check_accounts(result)
    assert (result["ended_by"], result["time_s"]) == ("duration", 2)
    assert result["radio"]["delivered"]
    assert sum(node["adopted"] for node in result["nodes"])
    for node in result["nodes"]:
        assert node["evaluations"] > 2 / 0.0458  # more than the virtual clock allows a mote
        assert node["energy"]["cpu_s"] > 0


def test_the_wall_clock_keeps_the_budget_and_refuses_a_pause(shell):
    result = shell.json("run", "--clock", "wall", "--evaluations", 300)
    assert [node["evaluations"] for node in result["nodes"]] == [300] * 5
    shell.launch("--clock", "wall", "--forever", "--nodes", 1).under_way()
    assert "wall clock" in shell.refused("pause")
