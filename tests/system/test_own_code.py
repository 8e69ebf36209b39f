"""Objectives and algorithms that are named on the command line, here and on other hosts."""

import sys

import pytest

from tests.system.harness import essence, wait_for

SPACE = ("--bounds", "-5:5", "--dim", 3, "--evaluations", 50, "--seed", 1)
MODEL = """
import os
print("loading")

def cost(x):
    from parts.terms import square
    print("evaluating")
    os.write(1, b"past Python\\n")
    return square(x)

class Walker:
    def __init__(self, context):
        self.context, self.neighbours = context, set()
    def ask(self):
        return [self.context.rng.uniform(-20, 20) for _ in self.context.bounds.widths]
    def tell(self, fitness):
        pass
    def adopt(self, x, fitness):
        x.clear()
    def hear(self, sender, x, fitness):
        print(f"{self.context.node} heard {sender}")  # one piece, as the motes share a stream

class Short(Walker):
    def ask(self):
        return [0]

class Broken(Walker):
    def __init__(self, context):
        raise KeyError("mine")
"""


@pytest.fixture
def model(shell):
    (shell.cwd / "my code" / "parts").mkdir(parents=True)
    # Not x @ x: its last bit follows BLAS's kernel, which the environment can choose and ssh does not carry.
    (shell.cwd / "my code" / "parts" / "terms.py").write_text("def square(x):\n    return sum(x * x)\n")
    (shell.cwd / "my code" / "model.py").write_text(MODEL)
    return "my code/model.py"


def test_a_file_may_import_its_neighbour_and_print_and_its_run_reruns_anywhere(shell, model):
    job = shell.launch("--objective", f"{model}:cost", *SPACE)
    result = job.result()
    assert job.stderr.count("evaluating") == 250
    assert result["best"]["fitness"] < 1
    shell.cwd = job.folder
    assert essence(shell.json("run", "scenario.toml", "--in-process")) == essence(result)


def test_a_module_and_a_scenario_files_own_folder_name_the_same_objective(shell, model):
    (shell.cwd / "my code" / "s.toml").write_text('objective = "model.py:cost"\nbounds = [[-5, 5]]')
    by_file = shell.json("run", "my code/s.toml", *SPACE[2:])
    shell.cwd /= "my code"
    assert essence(shell.json("run", "--objective", "model:cost", *SPACE)) == essence(by_file)


def test_a_module_that_starts_a_thread_keeps_it_in_each_mote(shell):
    (shell.cwd / "pooled.py").write_text(
        "from concurrent.futures import ThreadPoolExecutor\npool = ThreadPoolExecutor(1)\n"
        "pool.submit(int).result()\ndef cost(x):\n    return pool.submit(sum, x).result()\n"
    )
    assert shell.json("run", "--objective", "pooled.py:cost", "--nodes", 2, *SPACE)["state"] == "finished"


def test_reading_a_record_runs_none_of_its_code(shell):
    (shell.cwd / "noted.py").write_text("open('ran', 'w').close()\ncost = sum\n")
    shell.dowsn("run", "--objective", "noted.py:cost", *SPACE)
    (shell.cwd / "ran").unlink()
    shell.dowsn("status")
    shell.dowsn("export")
    assert not (shell.cwd / "ran").exists()


@pytest.mark.parametrize("way", ["--in-process", "--no-in-process"])
def test_code_that_cannot_be_loaded_is_named_before_anything_starts(shell, way):
    files = {
        "fine.py": "def cost(x): 0\nvalue = 1",
        "typo.py": "\ndef (",
        "needy.py": "\n\nimport no_such_thing",
    }
    for name, text in files.items():
        (shell.cwd / name).write_text(text)
    for objective, cause in {
        "fine.py": "FILE.py:FUNC",
        "gone.py:cost": "no file",
        "gone:cost": "No module named 'gone'",
        "fine.py:cots": "did you mean 'cost'",
        "fine.py:value": "cannot be called",
        "typo.py:cost": "typo.py, line 2",
        "needy.py:cost": "'no_such_thing' (needy.py, line 3)",
    }.items():
        assert cause in shell.refused("run", "--objective", objective, *SPACE, way)
    assert "lacks ask" in shell.refused("run", "--algorithm", "fine.py:cost", way)
    assert not (shell.cwd / "runs").exists()


def test_a_run_that_an_objective_ended_resumes_once_that_is_put_right(shell):
    (shell.cwd / "f.py").write_text("def cost(x):\n    assert x[0] > -4\n    return x[0]\n")
    job = shell.launch("--objective", "f.py:cost", *SPACE)
    assert job.result(1)["state"] == "failed"
    assert "assert x[0] > -4" in job.stderr
    result = shell.json("resume", "--on-error", "worst")
    assert [node["evaluations"] for node in result["nodes"]] == [50] * 5


def test_a_users_algorithm_is_kept_within_bounds_and_hears_its_neighbours(shell, model):
    job = shell.launch("--algorithm", f"{model}:Walker", "--layout", "line", "--nodes", 3, "--duration", 3)
    result = job.result()
    assert {node["algorithm"] for node in result["nodes"]} == {"model:Walker"}
    assert len(result["best"]["x"]) == 15
    assert all(abs(value) <= 2 for value in result["best"]["x"])
    assert "1 heard 2" in job.stderr
    assert "1 heard 3" not in job.stderr
    assert essence(shell.json("run", job.folder, "--in-process")) == essence(result)


@pytest.mark.parametrize(
    ("name", "cause"), [("Short", "must ask for 15 finite numbers"), ("Broken", "KeyError: 'mine'")]
)
def test_a_users_algorithm_that_fails_is_named(shell, model, name, cause):
    error = shell.json("run", "--algorithm", f"{model}:{name}", code=1)["error"]
    assert f"model:{name}" in error
    assert cause in error


def test_a_node_runs_only_the_objective_on_its_own_command_line(lab, model):
    job = lab.broker("--objective", "not/on/this/host/model.py:cost", "--nodes", 2, *SPACE)
    assert "objective is model:cost, and this host has none" in lab.node("h1", 2).finish(1).stderr
    lab.node("h1", 2, "--objective", f"{model}:cost").finish()
    local = lab.shell.json("run", "--objective", f"{model}:cost", "--nodes", 2, *SPACE)
    assert essence(job.result()) == essence(local)


def hiding(lab, folder):
    """A Python for other hosts, which cannot see this folder."""
    python = lab.shell.cwd / "python"
    hide = f"mount -t tmpfs none '{lab.shell.cwd / folder}' && exec {sys.executable}"
    python.write_text(f'#!/bin/sh\nexec unshare --mount sh -c "{hide} \\"\\$@\\"" sh "$@"\n')
    python.chmod(0o755)
    return python


def test_ssh_carries_files_and_closures_to_hosts_that_lack_them(lab, model):
    lab.serve_ssh(["h1", "h2"])
    (lab.shell.cwd / "hosts").write_text(f"h1 2\nh2 3 python={hiding(lab, 'my code')}\n")
    own = ("--objective", f"{model}:cost", *SPACE)
    job = lab.run("--hosts", "hosts", *own)
    expected = essence(lab.shell.json("run", *own, "--in-process"))
    assert essence(job.result()) == expected
    assert "h2: evaluating" in job.stderr

    (lab.shell.cwd / "my code" / "main.py").write_text(
        "import json, dowsn\nfrom parts import terms\n"
        "result = dowsn.minimize(lambda x: terms.square(x), [(-5, 5)] * 3, (), 5, 50, 1, hosts='hosts')\n"
        "print(json.dumps(result.run.to_dict()))\n"
    )
    assert essence(lab.daemon("hub", sys.executable, "my code/main.py").result()) == expected

    (lab.shell.cwd / "my code" / "data.txt").write_text("1")
    (lab.shell.cwd / "my code" / "needy.py").write_text("open('my code/data.txt')\ncost = sum\n")
    (line,) = (
        lab.run("--hosts", "hosts", "--objective", "my code/needy.py:cost", *SPACE)
        .finish(2)
        .stderr.splitlines()
    )
    assert "h2: the objective needy:cost cannot be loaded" in line
    assert "data.txt" in line
    wait_for(lambda: not lab.leftovers())


def test_dask_carries_the_objective(lab, model):
    address, _ = lab.serve_dask()
    own = ("--objective", f"{model}:cost", *SPACE)
    assert essence(lab.run("--dask", address, *own).result()) == essence(lab.shell.json("run", *own))
    job = lab.run("--dask", address, "--objective", "no_such_module:cost", *SPACE).finish(2)
    assert job.stderr.count("cannot be loaded") == 2
    assert "tcp://10.77.0.2" in job.stderr
