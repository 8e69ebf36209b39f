"""Many hosts behind a jump host, hosts that come back, and Dask clusters whose workers come and go."""

import json
import sys

import psutil
import pytest
from distributed import Client, LocalCluster

import dowsn
from tests.system.harness import DOWSN, check_accounts, essence, wait_for
from tests.system.lab import ADDRESS
from tests.system.test_hosts import assert_true_account, census

QUICK = ("--failure-timeout", 1, "--seed", 3)
STUDY = "seeds = 6\n[vary]\nloss = [0.1, 0.9]\n[scenario]\nnodes = 2\nevaluations = 50\n"


def said(job, text):
    wait_for(lambda: text in job.stderr or job.process.poll() is not None, text)
    assert text in job.stderr, job.stderr


def pids(status):
    return {node["pid"] for node in status["nodes"] if node["state"] == "running"}


def until_replaced(job, before, count):
    """Wait until all motes run again, `count` of them in new processes."""
    return job.until(
        lambda now: len(pids(now) - pids(before)) == count and len(pids(now)) == len(pids(before))
    )


def assert_budgets_spent(result, motes, evaluations):
    assert [(node["state"], node["evaluations"]) for node in result["nodes"]] == [
        ("done", evaluations)
    ] * motes
    check_accounts(result)


def behind_jump_host(lab, count, jump="h1"):
    """List `count` hosts, which are all h2, and which ssh reaches through `jump`."""
    with (lab.shell.cwd / "ssh" / "config").open("a") as config:
        config.write(f"Host node*\n  HostName {ADDRESS['h2']}\n  ProxyJump {jump}\n")
    (lab.shell.cwd / "hosts").write_text("".join(f"node{number} 1\n" for number in range(count)))


def test_fifty_hosts_start_behind_a_stock_jump_host_that_others_are_logging_in_to(lab):
    lab.serve_ssh(["h1", "h2"])
    behind_jump_host(lab, 50)
    stall = f"held = [socket.create_connection(('{ADDRESS['h1']}', 22)) for _ in range(10)]; time.sleep(999)"
    lab.daemon("h3", sys.executable, "-c", f"import socket, time; {stall}")
    result = lab.run(
        "--hosts", "hosts", "--bind", f"tcp://{ADDRESS['hub']}:5555", "--evaluations", 20
    ).result()
    assert_budgets_spent(result, 50, 20)
    assert census(result) == {"h2": 50}
    assert not lab.leftovers()


@pytest.mark.parametrize("jump, cure", [("nobody@h1", "ssh-copy-id"), ("h1", "the jump host reaches it")])
def test_a_fault_at_or_behind_a_jump_host_is_named(lab, jump, cure):
    lab.serve_ssh(["h1"])
    behind_jump_host(lab, 1, jump)
    assert cure in lab.run("--hosts", "hosts").finish(2).stderr


@pytest.mark.parametrize("clock", ["virtual", "wall"])
@pytest.mark.parametrize("hosts", [["h2"], ["h1", "h2"]], ids=["only", "one-of-two"])
def test_the_motes_of_a_host_that_comes_back_spend_the_rest_of_their_budgets(lab, clock, hosts):
    lab.serve_ssh(hosts)
    (lab.shell.cwd / "hosts").write_text("".join(f"{host} 2\n" for host in hosts))
    (lab.shell.cwd / "model.py").write_text(
        "import os, time\n\n\ndef cost(x):\n"
        f"    time.sleep(0 if os.path.exists('{lab.shell.cwd}/hurry') else 0.02)\n    return (x * x).sum()\n"
    )
    own = ("--objective", "model.py:cost", "--bounds", "-5:5", "--dim", 3, "--algorithm", "nusa")
    pace = ("--clock", "wall") if clock == "wall" else ("--eval-cost", 0.02)
    job = lab.run("--hosts", "hosts", *own, *pace, *QUICK, "--evaluations", 3000)
    before = job.until(
        lambda status: status["nodes"] and all(node["evaluations"] for node in status["nodes"])
    )
    lab.crash("h2")
    said(job, "lost (h2)" if hosts[1:] else "out of reach")
    lab.start_sshd("h2")
    after = until_replaced(job, before, 2)
    assert all(
        new["fitness"] <= old["fitness"] for old, new in zip(before["nodes"], after["nodes"], strict=True)
    )
    (lab.shell.cwd / "hurry").touch()
    result = job.result()
    assert_budgets_spent(result, 2 * len(hosts), 3000)
    assert not lab.leftovers()
    if clock == "virtual":
        assert_true_account(lab, job, result)


def test_a_host_comes_back_after_a_loss_of_power_and_a_shutdown_with_the_motes_added_to_it(lab):
    lab.serve_ssh(["h1"])
    (lab.shell.cwd / "hosts").write_text("h1 2\n")
    job = lab.run("--hosts", "hosts", "--speed", 1, *QUICK)
    job.under_way()
    before = lab.start("hub", "add", "--host", "h1", "--json").result()
    lab.power_off("h1")
    lab.mute_old_ssh("h1")
    lab.power_on("h1")
    before = until_replaced(job, before, 3)
    for spawner in {psutil.Process(pid).parent() for pid in pids(before)}:
        spawner.terminate()
    until_replaced(job, before, 3)
    lab.start("hub", "speed", "max").finish()
    result = job.result()
    assert_budgets_spent(result, 3, 1000)
    assert_true_account(lab, job, result)


def test_motes_whose_objective_crashes_them_are_not_started_again_for_ever(lab):
    lab.serve_ssh(["h1"])
    (lab.shell.cwd / "hosts").write_text("h1 1\n")
    (lab.shell.cwd / "model.py").write_text("import os\n\n\ndef cost(x):\n    os._exit(3)\n")
    own = ("--objective", "model.py:cost", "--bounds", "-5:5", "--dim", 3)
    job = lab.run("--hosts", "hosts", *own, "--failure-timeout", 0.2, "--patience", 6)
    assert "out of reach" in job.result(1)["error"]
    assert "not started again" in job.stderr


def test_dask_workers_take_added_motes_and_a_new_worker_takes_those_of_a_dead_one(lab):
    address, workers = lab.serve_dask()
    job = lab.run("--dask", address, "--nodes", 3, "--speed", 1, *QUICK)
    assert census(job.under_way()) == {"h1": 2, "h2": 1}
    before = lab.start("hub", "add", "--count", 3, "--json").result()
    assert census(before) == {"h1": 3, "h2": 3}
    workers[1].process.kill()
    job.until(lambda status: census(status, "lost") == {"h2": 3})
    lab.dask_worker("h3")
    until_replaced(job, before, 3)
    lab.start("hub", "speed", "max").finish()
    result = job.result()
    assert_budgets_spent(result, 6, 1000)
    assert census(result) == {"h1": 3, "h3": 3}
    assert not lab.leftovers()
    assert_true_account(lab, job, result)


@pytest.fixture
def cluster(shell):
    """A scheduler on loopback, in this process, with no worker yet."""
    where = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, local_directory=shell.cwd, **where) as cluster:
        yield cluster


def worker(shell, cluster, prelude=""):
    """Start a worker's process, which first runs the Python statements in `prelude`."""
    alone = ("--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--no-dashboard", "--local-directory", ".")
    program = f"{prelude}\nfrom dask.__main__ import main\nmain()"
    return shell.start(sys.executable, "-c", program, "worker", cluster.scheduler_address, *alone)


# It claims another version, and dies of any function that is sent as bytecode, as another Python may.
OTHER_PYTHON = """
import os, platform, cloudpickle.cloudpickle, distributed
def python_version(): return "3.99.0"
platform.python_version = python_version
cloudpickle.cloudpickle._make_function = lambda *_: os._exit(11)
"""


def test_a_run_waits_for_its_dask_workers_and_spreads_its_motes(shell, cluster):
    address = cluster.scheduler_address
    cluster.scale(1)
    job = shell.launch("--dask", address, "--dask-workers", 2, "--nodes", 6, "--evaluations", 50)
    said(job, "1 of 2 workers")
    cluster.scale(2)
    assert job.finish().stderr.count("starting 3 motes") == 2
    (shell.cwd / "s.toml").write_text(STUDY)
    study = ("study", "s.toml", "--out", "s")
    short = shell.dowsn(*study, "--dask", address, "--dask-workers", 3, "--patience", 1, code=2)
    assert "only 2 of 3 workers joined" in short.stderr
    for command in (("run",), study):
        assert "dask too" in shell.refused(*command, "--dask-workers", 3)


def test_a_client_or_a_cluster_is_used_and_left_open(cluster):
    cluster.scale(1)
    settings = {"nodes": 2, "evaluations": 30, "seed": 1}
    here = dowsn.run(dowsn.Scenario(**settings, in_process=True))
    with Client(cluster, set_as_default=False) as client:
        for dask in (client, cluster):
            assert essence(dowsn.run(dowsn.Scenario(**settings, dask=dask))) == essence(here)
        assert dowsn.minimize(lambda x: x @ x, [(-1, 1)], dask=client, dask_workers=1, **settings).nfev == 60
        with pytest.raises(dowsn.InputError, match="only 1 of 2"):
            dowsn.run(dowsn.Scenario(dask=client, dask_workers=2, patience=1))
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(dowsn.InputError, match="Client given as dask is closed"):
        dowsn.run(dowsn.Scenario(dask=client))


def test_a_worker_of_another_python_is_refused_at_the_start_left_out_later_and_not_killed(shell, cluster):
    address = cluster.scheduler_address
    (shell.cwd / "model.py").write_text(
        "import os, platform, time\n\n\ndef cost(x):\n    while not os.path.exists('go'):\n"
        "        time.sleep(0.05)\n    return float('nan') if '99' in platform.python_version() else x @ x\n"
    )
    (shell.cwd / "s.toml").write_text(f'{STUDY}objective = "model.py:cost"\nbounds = "-1:1"\ndim = 2\n')
    worker(shell, cluster)
    study = shell.start(DOWSN, "study", "s.toml", "--out", "s", "--dask", address)
    said(study, "on Dask")
    other = worker(shell, cluster, OTHER_PYTHON)
    said(study, "It is left out")
    (shell.cwd / "go").touch()
    study.finish()
    for command in (("run",), ("study", "s.toml", "--out", "t")):
        _, refusal = shell.dowsn(*command, "--dask", address, code=2).stderr.splitlines()
        assert "it runs Python 3.99 and this is Python 3." in refusal
    assert other.process.poll() is None


def test_a_missing_or_broken_tls_set_up_is_named_in_one_line(shell):
    (shell.cwd / "s.toml").write_text(STUDY)
    (shell.cwd / "scheduler.json").write_text(json.dumps({"address": "tls://127.0.0.1:1"}))
    for command in (("run",), ("study", "s.toml", "--out", "s")):
        assert "needs TLS, which is not set up" in shell.refused(*command, "--dask", "scheduler.json")
    shell.env |= {f"DASK_DISTRIBUTED__COMM__TLS__{key}": "missing.pem" for key in ("CA_FILE", "CLIENT__CERT")}
    assert "TLS set-up cannot be loaded" in shell.refused("run", "--dask", "scheduler.json")


def test_a_host_starts_a_mote_again_whose_point_has_crashed_it(lab):
    lab.serve_ssh(["h1"])
    (lab.shell.cwd / "hosts").write_text("h1 2\n")
    model = "import os\n\n\ndef cost(x):\n    return os._exit(3) if x[0] < -3 else (x * x).sum()\n"
    (lab.shell.cwd / "model.py").write_text(model)
    own = ("--objective", "model.py:cost", "--bounds", "-5:5", "--dim", 3, "--on-error", "worst")
    nodes = lab.run("--hosts", "hosts", *own, "--evaluations", 40, "--seed", 1).result()["nodes"]
    assert [node["evaluations"] for node in nodes] == [40, 40]
    assert any(node["invalid"] for node in nodes)
