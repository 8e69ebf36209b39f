"""One swarm on several hosts: by hand, over ssh and on Dask."""

import json
import signal
import sys
import time
from collections import Counter

import pytest

import dowsn
from tests.system.harness import check_accounts, essence, wait_for
from tests.system.lab import ADDRESS, BROKER, HOSTS

NINE = ("--nodes", 9, "--seed", 5, "--algorithm", "mixed")
REMOTE = ("--broker", BROKER, "--keys", "keys")


def on_one_machine(**settings):
    scenario = dowsn.Scenario(**{"nodes": 9, "seed": 5, "algorithm": "mixed", "in_process": True} | settings)
    return essence(dowsn.run(scenario))


def census(result, state=None):
    return Counter(node["host"] for node in result["nodes"] if state in (None, node["state"]))


def assert_true_account(lab, job, result):
    check_accounts(result)
    rerun = lab.shell.json("run", job.folder / "scenario.toml", "--in-process", "--speed", "max")
    assert essence(rerun) == essence(result)


def test_nine_motes_started_by_hand_in_any_order_give_one_machines_result(lab):
    lab.shell.dowsn("keygen", "keys")
    nodes = [lab.node("h1", 3)]
    wait_for(lambda: "no broker at" in nodes[0].stderr, "the early host to say that it waits")
    job = lab.broker(*NINE, "--sink")
    wait_for(lambda: "4/10 motes connected" in job.stderr, "the broker to count its motes")
    nodes += [lab.node(host, 3) for host in HOSTS[1:]]
    result = job.result()
    assert census(result) == {"h1": 3, "h2": 3, "h3": 3, "hub": 1}
    assert result["nodes"][-1]["host"] == "hub"
    assert essence(result) == on_one_machine(sink=True)
    for node in nodes:
        node.finish()


def test_nine_motes_over_ssh_give_one_machines_result_and_leave_nothing(lab):
    lab.serve_ssh()
    (lab.shell.cwd / "hosts").write_text(f"h1 3\nroot@h2:22 slots=3\n{ADDRESS['h3']} 3  # by address\n")
    result = lab.run("--hosts", "hosts", *NINE[2:]).result()
    assert census(result) == dict.fromkeys(HOSTS, 3)
    assert essence(result) == on_one_machine()
    assert not lab.leftovers()


def test_a_run_on_dask_gives_one_machines_result_and_survives_a_killed_worker(lab):
    address, workers = lab.serve_dask()
    (lab.shell.cwd / "scheduler.json").write_text(json.dumps({"address": address}))
    result = lab.run("--dask", "scheduler.json", *NINE).result()
    assert census(result) == {"h1": 5, "h2": 4}
    assert essence(result) == on_one_machine()
    assert not lab.leftovers()

    job = lab.run("--dask", address, *NINE, "--speed", 1, "--failure-timeout", 1)
    job.under_way()
    workers[1].process.kill()
    job.until(lambda status: census(status, "lost") == {"h2": 4})
    lab.start("hub", "speed", "max", "--run", job.folder).finish()
    result = job.result()
    assert census(result, "done") == {"h1": 5}
    assert not lab.leftovers()
    assert_true_account(lab, job, result)


def test_a_host_joins_mid_run_is_steered_from_another_and_leaves_cleanly(lab):
    job = lab.broker("--nodes", 2, "--forever", "--speed", 5)
    first = lab.node("h1", 2)
    job.under_way()
    late = lab.node("h2", 3)
    job.until(lambda status: census(status, "running")["h2"] == 3)
    assert lab.start("h3", "move", 1, 5, -5, *REMOTE, "--json").result()["nodes"][0]["position"] == [5, -5, 0]
    lab.start("h3", "remove", 2, *REMOTE).finish()
    late.process.send_signal(signal.SIGTERM)
    late.finish()
    assert census(lab.start("h3", "status", *REMOTE, "--json").result(), "removed") == {"h1": 1, "h2": 3}
    stopped = lab.start("h3", "stop", *REMOTE, "--json").result()
    assert stopped == job.result()
    first.finish()
    assert_true_account(lab, job, stopped)


def test_over_ssh_a_host_is_added_another_is_killed_and_no_key_is_on_a_command_line(lab):
    lab.serve_ssh()
    (lab.shell.cwd / "hosts").write_text("h1\nh2\n")
    job = lab.run("--hosts", "hosts", "--nodes", 4, "--speed", 1, "--failure-timeout", 1)
    job.under_way()
    assert lab.start("hub", "add", "--host", "h3", "--count", 2).finish().stdout == "5\n6\n"
    commands = {" ".join(process.cmdline()[1:]) for process in lab.leftovers() if "ssh" not in process.name()}
    assert commands == {"-P -m dowsn_node", "-P -m dowsn_broker"}
    assert not any("tcp://" in " ".join(process.cmdline()) for process in lab.leftovers())
    lab.cut("h2")
    lab.crash("h2")
    job.until(lambda status: census(status, "lost") == {"h2": 2})
    lab.start("hub", "speed", "max").finish()
    result = job.result()
    assert census(result, "done") == {"h1": 2, "h3": 2}
    assert not lab.leftovers()
    assert_true_account(lab, job, result)


def test_a_local_run_takes_a_host_and_a_killed_launcher_leaves_nothing_there(lab):
    lab.serve_ssh(["h1"])
    job = lab.run("--forever")
    job.under_way()
    assert "h2: ssh: connect" in lab.start("hub", "add", "--host", "h2").finish(1).stderr
    assert census(lab.start("hub", "add", "--host", "h1", "--json").result()) == {"hub": 5, "h1": 1}
    job.process.kill()
    wait_for(lambda: not lab.leftovers(), "every host to be clean")


def test_a_cut_shorter_than_the_failure_timeout_costs_nothing(lab):
    job = lab.broker(*NINE, "--speed", 5, "--failure-timeout", 6)
    for host in HOSTS:
        lab.node(host, 3)
    for cut_s in (0.5, 4):  # the second outlasts the connection
        time_s = job.under_way()["time_s"]
        job.until(lambda status, time_s=time_s: status["time_s"] > time_s + 1)
        lab.cut("h2")
        time.sleep(cut_s)
        assert lab.dropped("h2")
        lab.heal("h2")
    lab.start("hub", "speed", "max").finish()
    assert essence(job.result()) == on_one_machine()


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_a_longer_cut_loses_a_hosts_motes_until_it_heals(lab, clock):
    job = lab.broker("--nodes", 4, "--forever", "--clock", clock, "--failure-timeout", 1.5)
    nodes = [lab.node(host, 2) for host in HOSTS[:2]]
    job.under_way()
    lab.cut("h2")
    job.until(lambda status: census(status, "lost") == {"h2": 2})
    lab.heal("h2")
    job.until(lambda status: census(status, "running") == {"h1": 2, "h2": 2})
    lab.start("hub", "stop").finish()
    result = job.result()
    assert len(result["nodes"]) == 4
    check_accounts(result)
    for node in nodes:
        node.finish()
    if clock == "virtual":
        assert_true_account(lab, job, result)


def test_packet_loss_on_the_real_links_leaves_the_result_unchanged(lab):
    for host in HOSTS:
        lab.lose(host, 5)
    job = lab.broker(*NINE, "--duration", 10, "--failure-timeout", 15)
    for host in HOSTS:
        lab.node(host, 3)
    assert essence(job.result()) == on_one_machine(duration=10)
    assert sum(lab.dropped(host) for host in HOSTS) > 5


def test_motes_outlive_a_killed_broker_for_its_resume_and_end_without_one(lab):
    job = lab.broker("--nodes", 3, "--speed", 2)
    patient, hasty = lab.node("h1", 2), lab.node("h2", 1, "--patience", 3)
    before = job.under_way()
    lab.crash("hub")
    assert f"no word from the broker at {BROKER} for 3 s" in hasty.finish(1).stderr
    lab.node("h3", 1)
    resumed = lab.start(
        "hub", "resume", job.folder, "--bind", BROKER, "--keys", "keys", "--speed", "max", "--json"
    )
    result = resumed.result()
    assert [node["evaluations"] for node in result["nodes"]] == [1000] * 3
    kept = [{node["pid"] for node in status["nodes"] if node["host"] == "h1"} for status in (before, result)]
    assert kept[0] == kept[1]
    patient.finish()


def test_clients_without_the_keys_can_neither_join_nor_listen_nor_control(lab):
    job = lab.broker("--nodes", 1, "--forever")
    lab.node("h1", 1)
    job.under_way()
    cwd = lab.shell.cwd
    lab.shell.dowsn("keygen", "other")
    lab.shell.dowsn("keygen", "forged")
    for role in ("mote", "control"):  # it knows everything but a key that the broker accepts
        true, forged = (
            json.loads((cwd / folder / f"{role}.key").read_text()) for folder in ("keys", "forged")
        )
        (cwd / "forged" / f"{role}.key").write_text(json.dumps(true | {"key": forged["key"]}))
    for keys, cure in (
        ((), "give --keys"),
        (("--keys", "other"), "refuses"),
        (("--keys", "forged"), "refuses"),
    ):
        clients = [lab.node("h2", 1, keys=keys)]
        clients += [lab.start("h2", command, "--broker", BROKER, *keys) for command in ("status", "stop")]
        for client in clients:
            assert client.finish(1).stdout == ""
            assert cure in client.stderr
            assert BROKER in client.stderr

    as_control = json.loads((cwd / "keys" / "mote.key").read_text()) | {"role": "control"}
    (cwd / "forged" / "control.key").write_text(json.dumps(as_control))
    assert "owner" in lab.start("h2", "stop", "--broker", BROKER, "--keys", "forged").finish(2).stderr
    status = job.status()
    assert (status["state"], census(status)) == ("running", {"h1": 1})


@pytest.mark.parametrize("secure", [True, False])
def test_a_capture_shows_a_solution_only_with_insecure(lab, secure):
    capture = lab.daemon(
        "hub", "tcpdump", "-i", "lan", "-U", "--immediate-mode", "-Z", "root", "-w", "lan.pcap"
    )
    wait_for(lambda: "listening on" in capture.stderr, "tcpdump")
    keys = ("--keys", "keys")
    job = lab.broker("--nodes", 2, "--duration", 5, keys=keys if secure else ["--insecure"])
    lab.node("h1", 2, keys=keys if secure else ())
    job.result()
    capture.process.terminate()
    capture.finish()
    traffic = (lab.shell.cwd / "lan.pcap").read_bytes()
    frames = lab.shell.dowsn(
        "export", job.folder, "--table", "frames", "--format", "jsonl"
    ).stdout.splitlines()
    in_clear = [bytes.fromhex(json.loads(frame)["payload_hex"]) in traffic for frame in frames]
    assert len(traffic) > 10_000
    assert any(in_clear) != secure


def test_every_host_that_fails_its_check_is_named_and_nothing_starts(lab):
    lab.serve_ssh()
    older = lab.shell.cwd / "an older; touch hacked" / "python"
    older.parent.mkdir()
    older.write_text("#!/bin/sh\necho dowsn-spawner 0\n")
    older.chmod(0o755)
    lines = [
        f"h1 python={sys.executable}",
        "h1:2222",
        "h2 python=/no/python",
        f"h3 python='{older}'",
        "nobody@h3",
    ]
    (lab.shell.cwd / "hosts").write_text("\n".join(lines))
    job = lab.run("--hosts", "hosts").finish(2)
    refused, missing, mismatched, denied = [line for line in job.stderr.splitlines() if "waiting" not in line]
    assert "h1:2222: " in refused
    assert "Connection refused" in refused
    assert "h2: DOWSN is not installed" in missing
    assert "python=PATH" in missing
    assert "h3: " in mismatched
    assert "protocol version 0" in mismatched
    assert "nobody@h3: " in denied
    assert "ssh-copy-id" in denied
    assert not job.folder.exists()
    assert not lab.leftovers()


def test_a_host_that_cannot_reach_the_broker_is_named(lab):
    lab.serve_ssh(["h1"])
    (lab.shell.cwd / "hosts").write_text("h1 2\n")
    job = lab.run("--hosts", "hosts", "--bind", "tcp://127.0.0.1:5555", "--patience", 8)
    assert "h1: no broker answered" in job.result(1)["error"]
    assert "--bind" in job.stderr
    assert not lab.leftovers()


def test_a_silent_host_is_named_while_it_is_waited_for_and_an_interruption_leaves_nothing(lab):
    lab.serve_ssh(["h1"])
    lab.cut("h1")
    (lab.shell.cwd / "hosts").write_text("h1\n")
    job = lab.run("--hosts", "hosts")
    wait_for(lambda: "waiting for ssh to h1" in job.stderr, "the slow host to be named")
    job.process.terminate()
    job.finish(130)
    assert not job.folder.exists()
    assert not lab.leftovers()


def test_a_misspelt_broker_is_pointed_out_from_the_first_line(lab):
    job = lab.start("h1", "node", "--broker", "hubb.invalid:5555", "--patience", 2)
    assert "hubb.invalid is not known" in job.finish(1).stderr.splitlines()[0]


@pytest.mark.parametrize("address", ["127.0.0.1", "http://127.0.0.1:8787"])
def test_an_address_that_no_dask_scheduler_can_have_is_refused_in_one_line(shell, address):
    assert "tcp://HOST:8786" in shell.refused("run", "--dask", address)


@pytest.mark.parametrize("content", [None, "{}"])
def test_a_missing_dask_scheduler_file_is_waited_for_aloud_and_given_up(shell, content):
    if content:
        (shell.cwd / "none.json").write_text(content)
    waiting, gave_up = shell.dowsn("run", "--dask", "none.json", "--patience", 1, code=2).stderr.splitlines()
    assert "none.json yet" in waiting
    assert "--scheduler-file" in gave_up
