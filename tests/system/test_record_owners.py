"""A folder and its control file belong to one run or study at a time, on every machine that sees them."""

import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from dowsn.records.folders import control_access, lock_existing
from tests.system.harness import DOWSN, check_accounts, wait_for
from tests.system.mounts import FILE_LOCKS, NO_LOCKS, signal_all

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.mark.parametrize("mount", [NO_LOCKS, FILE_LOCKS], ids=["no locks", "file locks"])
def test_a_run_on_another_machine_is_read_and_left_alone_even_while_suspended(machine, mount):
    one, two = machine("one", mount), machine("two", mount)
    job = one.launch("--forever", "--in-process")
    job.process.send_signal(signal.SIGSTOP)
    assert "is still going on one" in two.dowsn("resume", "mnt/run", code=2).stderr
    job.process.send_signal(signal.SIGCONT)

    assert two.json("status", "mnt/run")["state"] == "running"
    assert two.dowsn("export", "mnt/run", "--table", "motes").stdout.count("running") == 5
    assert "is going on one" in two.dowsn("stop", "mnt/run", code=2).stderr
    assert one.json("stop", "mnt/run") == job.result() == two.json("status", "mnt/run")
    assert {path.name for path in Path("disk/run").iterdir()} == {"run.db", "scenario.toml"}


def test_a_run_on_the_file_servers_own_disk_is_read_from_a_client(shell, machine):
    client = machine("two", NO_LOCKS)
    job = shell.start(DOWSN, "run", "--forever", "--out", "disk/run", "--json", folder=Path("disk/run"))
    time_s = job.under_way()["time_s"]

    status = client.json("status", "mnt/run")
    assert status["state"] == "running"
    assert status["time_s"] >= time_s
    assert "is still going" in client.dowsn("resume", "mnt/run", code=2).stderr
    assert Path("disk/run/run.db-wal").exists()
    assert shell.json("stop", "disk/run") == job.result() == client.json("status", "mnt/run")


def test_a_silent_machines_run_is_resumed_once_and_that_machine_writes_no_more(machine):
    one, *others = (machine(name, NO_LOCKS) for name in ("one", "two", "three"))
    job = one.launch("--forever", "--in-process")
    one.dowsn("pause", "mnt/run")
    signal_all(job, signal.SIGSTOP)
    status = others[0].start("status", "mnt/run", "--json")
    resumes = [other.start("resume", "mnt/run", "--json") for other in others]
    assert status.result()["state"] == "failed"
    (refused,) = wait_for(lambda: [each for each in resumes if each.process.poll() is not None])
    assert "is still going" in refused.finish(2).stderr
    winner = 1 - resumes.index(refused)
    others[winner].dowsn("move", 1, 3, 3, "--run", "mnt/run")

    signal_all(job, signal.SIGCONT)
    assert "another run" in job.result(1)["error"]
    result = others[winner].json("stop", "mnt/run")
    assert result == resumes[winner].result() == one.json("status", "mnt/run")
    check_accounts(result)


def test_a_study_on_another_machine_keeps_its_folder(machine):
    one, two = machine("one", NO_LOCKS), machine("two", NO_LOCKS)
    study = "study", FORMAT_1 / "study.toml", "--seeds", 500, "--jobs", 1, "--out", "mnt/study"
    job = one.start(*study)
    wait_for(lambda: "to do" in job.stderr)
    job.process.send_signal(signal.SIGSTOP)

    assert "still going on one" in two.dowsn(*study, code=2).stderr
    signal_all(job, signal.SIGKILL)


def test_a_copy_never_leads_to_the_original(shell):
    job = shell.launch("--forever", "--in-process")
    job.under_way()
    shell.dowsn("pause", job.folder)
    copy = shutil.copytree(job.folder, Path("copy"))
    subprocess.run(["cp", "-al", job.folder, "links"], check=True)

    assert shell.json("status", copy)["state"] == "failed"
    assert "is not running" in shell.refused("stop", copy)
    assert "links to the files of a live run" in shell.refused("stop", "links")
    resuming = lock_existing(copy)
    shutil.copy(job.folder / "control.json", copy)
    assert control_access(copy) is None
    resuming.release()
    assert job.status()["state"] == "running"


def test_an_old_run_leaves_a_new_one_in_its_place_alone(shell):
    def start():
        job = shell.start(
            DOWSN, "run", "--forever", "--nodes", 2, "--out", "run", "--json", folder=Path("run")
        )
        return job, psutil.Process(job.under_way()["live"]["broker_pid"])

    old, broker = start()
    shell.dowsn("pause", "run")
    broker.suspend()
    shutil.rmtree("run")
    new, _ = start()
    files = set(new.folder.iterdir())
    broker.resume()

    assert "another run has taken the folder over" in old.result(1)["error"]
    assert set(new.folder.iterdir()) == files
    assert shell.json("stop", "run") == new.result() == shell.json("status", "run")
