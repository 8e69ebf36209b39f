"""Motes that die or freeze, brokers that are killed, and disks that fill."""

import random
import resource
import shutil
import signal
import sqlite3
import time

import psutil
import pytest

import dowsn
from tests.system.harness import DOWSN, alive, check_accounts, essence, mote, wait_for


def pace(clock):
    return ("--clock", clock) if clock == "wall" else ("--speed", 5)


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_a_frozen_mote_is_lost_and_comes_back_as_the_same_mote(shell, clock):
    job = shell.launch("--forever", "--nodes", 3, "--failure-timeout", 1, *pace(clock))
    process = psutil.Process(mote(job.until(lambda s: s["nodes"] and mote(s, 2)["fitness"]), 2)["pid"])
    process.suspend()
    if clock == "virtual":
        job.until(lambda status: status["live"]["held_by"] == 2, "status to name who holds the clock")
    lost = job.until(lambda status: mote(status, 2)["state"] == "lost")
    later = job.until(lambda status: status["time_s"] > lost["time_s"] + 0.5, "the clock to go on")
    assert mote(later, 2) == mote(lost, 2)
    process.resume()
    back = job.until(lambda status: mote(status, 2)["evaluations"] > mote(lost, 2)["evaluations"])
    assert len(back["nodes"]) == 3
    assert (mote(back, 2)["state"], mote(back, 2)["pid"]) == ("running", process.pid)
    assert mote(back, 2)["fitness"] <= mote(lost, 2)["fitness"]
    check_accounts(shell.json("stop"))


def test_a_mote_that_is_only_slow_is_never_lost(shell):
    """Each tick is thousands of evaluations: several times the failure timeout."""
    slow = ("--eval-cost", 1e-5, "--dim", 300, "--arithmetic", "q16", "--duration", 0.05, "--period", 1)
    result = shell.json("run", "--nodes", 2, "--failure-timeout", 0.5, *slow)
    assert [(node["state"], node["evaluations"]) for node in result["nodes"]] == [("done", 5000)] * 2


def test_killing_half_of_100_motes_leaves_the_rest_to_finish(shell):
    job = shell.launch("--nodes", 100, "--speed", 1, "--evaluations", 400, "--seed", 1)
    job.under_way()
    status = shell.json("pause")
    for node in status["nodes"][::2]:
        psutil.Process(node["pid"]).kill()
    shell.dowsn("speed", "max")
    result = job.result()
    check_accounts(result)
    assert [node["state"] for node in result["nodes"]] == ["lost", "done"] * 50
    assert {node["evaluations"] for node in result["nodes"][1::2]} == {400}


def test_the_best_of_a_killed_mote_stays_in_the_result(shell):
    job = shell.launch("--nodes", 1, "--speed", 5, "--failure-timeout", 0.5)
    status = job.under_way()
    psutil.Process(mote(status, 1)["pid"]).kill()
    result = job.result()
    assert (result["ended_by"], mote(result, 1)["state"]) == ("no_motes", "lost")
    assert result["best"]["fitness"] <= status["best"]["fitness"]


def assert_nothing_was_lost(earlier, later):
    assert later["time_s"] >= earlier["time_s"]
    for before in earlier["nodes"]:
        after = mote(later, before["id"])
        assert after["evaluations"] >= before["evaluations"]
        assert after["energy"]["energy_mj"] >= before["energy"]["energy_mj"]
        assert before["fitness"] is None or after["fitness"] <= before["fitness"]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_resume_finishes_a_run_whose_launcher_was_ended(shell, number, code):
    job = shell.launch("--speed", 5, "--sink", "--battery", 10)
    shown = job.until(lambda status: status["time_s"] > 3)
    job.process.send_signal(number)
    job.finish(code)
    wait_for(lambda: not shell.processes())
    interrupted = shell.json("status")
    assert interrupted["state"] == "interrupted"
    assert_nothing_was_lost(shown, interrupted)
    assert "dowsn resume" in shell.refused("add")
    result = shell.json("resume", job.folder, "--speed", "max")
    assert_nothing_was_lost(interrupted, result)
    assert [node["evaluations"] for node in result["nodes"]] == [1000] * 5 + [0]
    assert {node["lifetime_s"] for node in result["nodes"]} == {60}
    assert essence(shell.json("run", job.folder / "scenario.toml", "--speed", "max")) == essence(result)
    assert shell.json("resume", job.folder) == result


def test_resume_carries_on_the_wall_clock(shell):
    job = shell.launch("--clock", "wall", "--duration", 4, "--nodes", 2)
    job.under_way()
    job.process.terminate()
    interrupted = job.result(130)
    result = shell.json("resume")
    assert_nothing_was_lost(interrupted, result)
    check_accounts(result)
    assert result["time_s"] == 4


def broker_of(job):
    def find():
        children = psutil.Process(job.process.pid).children()
        return next(
            (child for child in children if alive(child.pid) and "dowsn_broker" in child.cmdline()), None
        )

    return wait_for(find, "the broker's process")


@pytest.mark.parametrize("seed", range(4))
def test_killing_the_broker_at_random_moments_leaves_a_record_that_resumes(shell, seed):
    """Five kills for each seed, some before the run has begun and some in a resumed run."""
    moments = random.Random(seed)
    job = shell.launch("--speed", 4, "--seed", seed, "--layout", "clique")
    folder = job.folder
    for kill in range(5):
        if kill:
            job = shell.start(DOWSN, "resume", folder, "--json", folder=folder)
        broker = broker_of(job)
        time.sleep(moments.uniform(0, 1.5))
        shown = job.status()
        broker.kill()
        assert job.result(1)["state"] == "failed"
        assert "broker was killed" in job.stderr
        crashed = shell.json("status", "--run", folder)
        assert crashed["state"] in ("failed", "interrupted")
        assert_nothing_was_lost(shown, crashed)
    result = shell.json("resume", folder, "--speed", "max")
    assert_nothing_was_lost(crashed, result)
    check_accounts(result)
    assert [node["evaluations"] for node in result["nodes"]] == [1000] * 5
    with sqlite3.connect(folder / "run.db") as database:
        assert database.execute("SELECT count(*) FROM frames").fetchone()[0] == result["radio"]["sent"]
    rerun = dowsn.Scenario.load(folder / "scenario.toml")
    assert essence(shell.json("run", folder / "scenario.toml", "--in-process", "--speed", "max")) == essence(
        result
    ), rerun.events


def test_a_full_disk_ends_the_run_with_its_best_and_it_resumes(shell):
    job = shell.launch("--speed", 10)
    broker = psutil.Process(job.under_way()["live"]["broker_pid"])
    broker.rlimit(resource.RLIMIT_FSIZE, (1, 1))  # every write now fails, as on a full disk
    result = job.result(1)
    assert result["state"] == "failed"
    assert result["best"]
    assert "cannot write the record" in job.stderr
    assert "Traceback" not in job.stderr
    assert shell.json("resume", "--speed", "max")["state"] == "finished"


def test_a_folder_that_vanishes_ends_the_run_with_its_best(shell):
    job = shell.start(DOWSN, "run", "--forever", "--out", "gone", folder=shell.cwd / "gone")
    job.under_way()
    shutil.rmtree(job.folder, ignore_errors=True)
    job.finish(1)
    assert "Best fitness" in job.stdout
    assert "Saved in" not in job.stdout
    assert "cannot write the record" in job.stderr
