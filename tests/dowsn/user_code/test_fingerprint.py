"""A fingerprint changes with whatever changes the function, and with nothing else."""

import json
import os
import subprocess
import sys
import types

import pytest

import dowsn
from dowsn.user_code import fingerprint as fingerprinting
from dowsn.user_code.fingerprint import fingerprint
from tests.reference import FOLDER

RELEASED = json.loads((FOLDER / "fingerprints_0.1.0.json").read_text())

MODEL = """
import dataclasses, functools, logging, threading, numpy as np, helper
LOCK, RNG, DATA, NAMES, UNUSED = threading.Lock(), np.random.default_rng(), np.arange(3), {"a", "b", "c"}, 1
log = logging.getLogger("model")
@dataclasses.dataclass
class Plant:
    gain: float = 2.0
    def run(self): return self.gain * 3
@functools.cache
def table(): return 4
def cost(x, k=5):
    with LOCK:
        log.debug("UNUSED", RNG.random())
        return Plant().run() + table() + DATA.sum() + helper.K + len(NAMES) + k * cost.scale
cost.scale = 8
"""
SCRIPT = (
    "import model; from dowsn.user_code.fingerprint import fingerprint as f; print(f([model.cost], None))"
)


def in_a_new_process(folder, source, helper="K = 6"):
    (folder / "model.py").write_text(source)
    (folder / "helper.py").write_text(helper)
    environment = os.environ | {"PYTHONHASHSEED": "random"}
    return subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=folder, env=environment)


def test_an_objects_fingerprint_follows_its_code_and_values_across_processes(tmp_path):
    same = in_a_new_process(tmp_path, MODEL)
    assert in_a_new_process(tmp_path, f"# moved down\n\n{MODEL}UNUSED = 2", "K = 6\nOTHER = 1") == same
    assert in_a_new_process(tmp_path, MODEL, "K = 7") != same
    for old, new in (
        ("2.0", "2.5"),
        ("* 3", "+ 3"),
        ("return 4", "return 0"),
        ("k=5", "k=0"),
        ("= 8", "= 9"),
        ("(3)", "(4)"),
    ):
        assert in_a_new_process(tmp_path, MODEL.replace(old, new)) != same


@pytest.mark.parametrize("file", ["model.py", "helper.py", "case/input"])
def test_a_named_objectives_fingerprint_follows_its_modules_and_its_workdir(tmp_path, file):
    (tmp_path / "case").mkdir()
    for name in ("model.py", "helper.py", "case/input"):
        (tmp_path / name).write_text("import helper\n")
    before = fingerprint([f"{tmp_path}/model.py:cost"], tmp_path / "case")
    assert fingerprint([f"{tmp_path}/model.py:other"], tmp_path / "case") != before
    (tmp_path / file).write_text("import helper\nK = 1\n")
    assert fingerprint([f"{tmp_path}/model.py:cost"], tmp_path / "case") not in (before, None)
    assert fingerprint([f"{tmp_path}/gone.py:cost"], None) is None


@pytest.mark.parametrize("name", RELEASED)
def test_a_public_name_has_the_fingerprint_that_the_first_release_gave_it(name):
    assert fingerprint([getattr(dowsn, name)], None) == RELEASED[name]


def move_all_of_dowsn(monkeypatch):
    """Make each of DOWSN's classes, functions and methods belong to another module."""
    monkeypatch.setitem(sys.modules, "dowsn.moved", types.ModuleType("dowsn.moved"))
    packages = ("dowsn", "dowsn_broker", "dowsn_node")
    modules = [module for name, module in sys.modules.copy().items() if name.partition(".")[0] in packages]
    members = [each for module in modules for each in vars(module).values()]
    members += [each for kind in members if isinstance(kind, type) for each in vars(kind).values()]
    for each in members:
        if isinstance(each, type | types.FunctionType) and str(each.__module__).startswith("dowsn"):
            monkeypatch.setattr(each, "__module__", "dowsn.moved")


def what_a_problem_can_reach(folder):
    """Return, by name, the public interface and the objects that it hands out."""
    reached = {name: getattr(dowsn, name) for name in dowsn.__all__}

    def cost(x, own=0):
        reached["mote"] = dowsn.current_mote()
        return float((x[0] - own) ** 2)

    def callback(intermediate_result):
        reached["intermediate result"] = intermediate_result

    settings = {"bounds": [(-1, 1)], "evaluations": 20, "seed": 1, "in_process": True}
    reached["result"] = dowsn.minimize(cost, callback=callback, battery=100, **settings)
    reached["sum"] = dowsn.minimize_sum(cost, data={1: 0, 2: 1}, out=folder, **settings)
    reached["record"] = dowsn.load(folder)
    linear = types.SimpleNamespace(A=[[1]], lb=0, ub=1)
    constraints = [linear, {"type": "eq", "fun": pow, "args": (2,)}]
    reached["scenario"] = dowsn.Scenario(constraints=constraints, events=[dowsn.Event(1, "stop")])
    reached["method"] = dowsn.Neighbours(1).wrap
    return reached


def test_no_fingerprint_changes_when_dowsns_own_code_moves(tmp_path, monkeypatch):
    reached = what_a_problem_can_reach(tmp_path / "run")
    before = {name: fingerprint([], None, each) for name, each in reached.items()}
    move_all_of_dowsn(monkeypatch)
    assert {name: fingerprint([], None, each) for name, each in reached.items()} == before


def test_a_renamed_class_keeps_its_fingerprint_under_a_new_key(monkeypatch):
    def fingerprint_with(name):
        base = type(name, (), {"__module__": "dowsn.errors"})
        users = type("Users", (base,), {"__module__": "__main__"})
        return fingerprint([], None, [base, base(), users])

    monkeypatch.setitem(fingerprinting._FROZEN_NAMES, "Renamed", fingerprinting._FROZEN_NAMES["Neighbours"])
    assert fingerprint_with("Renamed") == fingerprint_with("Neighbours")


def test_an_installed_class_is_not_taken_for_dowsns_of_the_same_name():
    namesake = type("Result", (), {"__module__": "json"})
    assert fingerprint([namesake], None) != RELEASED["Result"]
