"""`dowsn run` with real processes: what it starts, what it finds, and how it ends."""

import contextlib
import os
import signal
import sqlite3
import stat
from pathlib import Path

import psutil
import pytest

import dowsn
from tests.system.harness import DOWSN, alive, check_accounts, essence, mote, wait_for


def in_process(**settings):
    return dowsn.run(dowsn.Scenario(in_process=True, **settings)).to_dict()


def column(folder, query):
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as database:
        return [value for (value,) in database.execute(query)]


def python_threads(process):
    """libzmq names its own threads."""
    names = [Path(f"/proc/{process.pid}/task/{thread.id}/comm").read_text() for thread in process.threads()]
    return sum(not name.startswith("ZMQbg") for name in names)


@pytest.mark.quick
def test_each_mote_is_a_live_process_with_two_python_threads(shell):
    job = shell.launch("--forever", "--nodes", 4, "--sink")
    status = job.under_way()

    pids = {node["pid"] for node in status["nodes"]}
    assert len(pids | {status["live"]["broker_pid"], job.process.pid}) == 7
    assert pids < {child.pid for child in psutil.Process(job.process.pid).children(recursive=True)}
    for process in map(psutil.Process, pids):
        assert alive(process.pid)
        assert python_threads(process) == 2 if psutil.LINUX else process.num_threads() >= 2
    assert stat.S_IMODE((job.folder / "control.json").stat().st_mode) == 0o600
    assert {node["pid"] for node in shell.json("status")["nodes"]} == pids


@pytest.mark.quick
def test_one_seed_gives_one_result_in_processes_in_process_and_at_another_speed(shell):
    flags = ("--seed", 11, "--algorithm", "mixed", "--loss", 0.1, "--duration", 10)
    jobs = [shell.launch(*flags, *more) for more in ([], ["--in-process"], ["--speed", 10])]
    results = [job.result() for job in jobs]

    assert [len({node["pid"] for node in result["nodes"]}) for result in results] == [5, 1, 5]
    assert essence(results[0]) == essence(results[1]) == essence(results[2])
    assert results[0]["radio"]["lost"]
    assert any(node["adopted"] for node in results[0]["nodes"])
    frames = [column(job.folder, "SELECT start_us || hex(payload) || delivered FROM frames") for job in jobs]
    assert frames[0] == frames[1] == frames[2]
    assert in_process(seed=12, algorithm="mixed", loss=0.1, duration=10)["best"] != results[0]["best"]


def test_a_mote_that_is_held_up_holds_the_clock_and_changes_nothing(shell):
    job = shell.launch("--seed", 3, "--duration", 12, "--speed", 3, "--failure-timeout", 600)
    held = psutil.Process(mote(job.under_way(), 2)["pid"])
    held.suspend()
    try:
        first = job.until(lambda s: s["live"] and s["live"]["held_by"] == 2, "mote 2 to hold the clock")
        wait_for(lambda: "Mote 2 holds the clock" in shell.dowsn("status").stdout, "status to name it")
        assert job.status()["time_s"] < first["time_s"] + 1
    finally:
        held.resume()
    shell.dowsn("speed", "max")

    assert essence(job.result()) == essence(in_process(seed=3, duration=12))


@pytest.mark.parametrize(
    ("dim", "arithmetic", "fragments"), [(30, "q16", 1), (31, "q16", 2), (40, "float64", 3)]
)
def test_solutions_cross_the_air_in_payloads_of_at_most_128_bytes(shell, dim, arithmetic, fragments):
    job = shell.launch("--dim", dim, "--arithmetic", arithmetic, "--duration", 8, "--seed", 1, "--nodes", 3)
    result = job.result()

    sizes = column(job.folder, "SELECT length(payload) FROM frames")
    assert len(sizes) == result["radio"]["sent"]
    assert 120 < max(sizes) == result["radio"]["max_payload_bytes"] <= 128
    headers = set(column(job.folder, "SELECT hex(substr(payload, 1, 1)) FROM frames"))
    assert headers == {"92" if fragments == 1 else "94"}  # msgpack arrays: a whole solution, a fragment
    adopted = set(column(job.folder, "SELECT x FROM adoptions"))
    assert adopted
    assert adopted <= set(column(job.folder, "SELECT x FROM improvements"))


def test_a_sink_only_listens_to_a_mixed_network_and_reports_the_best_that_it_heard(shell):
    job = shell.launch("--sink", "--algorithm", "mixed", "--nodes", 12, "--duration", 4, "--seed", 1)
    result = job.result()

    *motes, sink = result["nodes"]
    assert {node["algorithm"] for node in motes} == {"3some", "ispo", "nusa", "rs"}
    assert (sink["algorithm"], sink["evaluations"], sink["energy"]["tx_s"]) == ("sink", 0, 0)
    assert result["sink"]["fitness"] == sink["fitness"] >= result["best"]["fitness"]
    assert sink["fitness"] in column(job.folder, "SELECT fitness FROM improvements")
    assert result["network_fitness"] == pytest.approx(sum(node["fitness"] for node in motes) / 12)
    check_accounts(result)


@pytest.mark.parametrize(
    ("number", "flags"), [(signal.SIGINT, []), (signal.SIGINT, ["--in-process"]), (signal.SIGTERM, [])]
)
@pytest.mark.quick
def test_an_interruption_prints_and_records_the_best_so_far(shell, number, flags):
    job = shell.launch("--forever", *flags)
    before = job.under_way()

    job.process.send_signal(number)
    result = job.result(130)

    assert (result["state"], result["ended_by"]) == ("interrupted", None)
    assert result["best"]["fitness"] <= before["best"]["fitness"]
    assert result == job.status()
    assert "Traceback" not in job.stderr
    assert shell.processes() == []
    assert {path.name for path in job.folder.iterdir()} == {"run.db", "scenario.toml"}


def test_no_process_outlives_a_killed_launcher_not_even_a_frozen_mote(shell):
    job = shell.launch("--forever", "--failure-timeout", 600)
    before = job.under_way()
    assert len(shell.processes()) == 8  # the launcher, the broker, the spawner and five motes
    os.kill(mote(before, 1)["pid"], signal.SIGSTOP)

    job.process.kill()
    wait_for(lambda: not shell.processes(), "every process to end")

    assert job.status()["state"] == "interrupted"
    assert job.status()["best"]["fitness"] <= before["best"]["fitness"]


def test_no_process_outlives_a_launcher_that_is_killed_while_its_motes_start(shell):
    job = shell.launch("--forever", "--nodes", 40)
    wait_for(lambda: len(shell.processes()) > 3, "the first mote")

    job.process.kill()

    assert wait_for(lambda: not shell.processes(), "every process to end")


def test_runs_that_start_together_get_separate_folders(shell):
    jobs = [shell.start(DOWSN, "run", "--evaluations", 20, "--nodes", n, "--json") for n in (1, 2)]

    for job in jobs:
        result = job.result()
        job.folder = shell.cwd / job.stderr.split()[-1]
        assert job.status() == result
    assert sorted(job.folder for job in jobs) == sorted(shell.cwd.glob("runs/*"))


def test_a_drawn_seed_is_printed_and_the_recorded_scenario_repeats_the_run(shell):
    (shell.cwd / "line.toml").write_text('problem = "f3"\nlayout = "line"\nnodes = 9\nduration = 5\n')
    first = shell.launch("line.toml", "--nodes", 3)
    result = first.result()
    assert len(result["nodes"]) == 3
    assert "ackley" in first.stderr
    assert f"seed {result['seed']}" in first.stderr

    second = shell.launch(first.folder / "scenario.toml")

    assert essence(second.result()) == essence(result)
    assert (second.folder / "scenario.toml").read_text() == (first.folder / "scenario.toml").read_text()


def test_files_in_the_users_folder_shadow_no_module(shell):
    for name in ("random", "zmq", "dowsn_node", "dowsn_broker"):
        (shell.cwd / f"{name}.py").write_text("raise SystemExit('shadowed')")

    assert shell.json("run", "--evaluations", 10, "--nodes", 1)["state"] == "finished"
