"""Sums over the motes' own readings: in processes, on other hosts and from the command line."""

import csv
import dataclasses
import json
import re
import sys

import numpy as np
import pytest

import dowsn
from tests import sums
from tests.system.harness import DOWSN, essence, wait_for
from tests.system.test_by_hand import broker
from tests.system.test_dashboard_page import Page

MEAN = "def cost(x, own):\n    return float(((x[0] - own['value']) ** 2).sum())\n"
TABLE = "id,value\n1,2\n2,4\n3,9\n1,1\n"
SUM = ("--objective", "mean.py:cost", "--bounds", "0:100", "--seed", 1)
BOX = [(0, 100)]


@pytest.fixture
def files(shell):
    (shell.cwd / "mean.py").write_text(MEAN)
    (shell.cwd / "data.csv").write_text(TABLE)
    return shell


def mean_of(data, **settings):
    settings = {"seed": 1, "in_process": True} | settings
    return dowsn.minimize_sum(lambda x, own: (x[0] - own) ** 2, BOX, data, **settings)


def test_the_summary_status_and_export_show_the_sum_and_never_a_best(files):
    summary = files.dowsn("run", *SUM, "--data", "data.csv", "--out", "run").stdout
    assert re.search(r"Sum +38\b", summary)
    assert re.search(r"Solution +4\n", summary)
    assert "3 of 3 motes" in summary
    assert not re.search("(?i)best|fitness", summary)
    result = files.json("status", "run")
    assert (result["best"], result["network_fitness"], result["ended_by"]) == (None, None, "converged")
    assert result["sum"] == {
        **{"value": pytest.approx(38), "x": [pytest.approx(4)], "disagreement": 0, "counted": 3, "alive": 3},
        **{"time_s": result["time_s"], "doubts": [], "standard_errors": None, "covariance": None},
    }
    assert [(node["fitness"], node["estimate"]) for node in result["nodes"]] == [
        (None, result["sum"]["x"])
    ] * 3
    rows = [
        json.loads(line) for line in files.dowsn("export", "run", "--format", "jsonl").stdout.splitlines()
    ]
    measured = [row for row in rows if row["table"] == "sums"]
    assert len(measured) > 1
    for row in measured:
        assert row["value"] == pytest.approx(sum((row["x"][0] - value) ** 2 for value in (2, 4, 9, 1)))
    assert {row["node"] for row in rows if row["table"] == "estimates" and row["converged"]} == {1, 2, 3}
    assert essence(files.json("run", "run/scenario.toml", "--in-process")) == essence(result)


def test_a_doubtful_answer_is_a_warning_on_the_command_line(files):
    job = files.dowsn("run", *SUM, "--data", "data.csv", "--evaluations", 20, "--in-process")
    assert "Warning: the budget ended before" in job.stdout


ON_ANY_MACHINES = """
import dataclasses, json, random, sys
import dowsn

@dataclasses.dataclass
class Own:
    secret: bytes
    value: float

def secrets_in_memory():
    "Return the motes whose secrets this process holds, without ever putting one together."
    import re
    found = set()
    with open("/proc/self/maps") as maps, open("/proc/self/mem", "rb", 0) as memory:
        for line in [line.split() for line in maps if " rw" in line]:
            start, end = (int(part, 16) for part in line[0].split("-"))
            if end - start < 2**27:
                memory.seek(start)
                found |= set(re.findall(rb"secret of mote (\\d)!", memory.read(end - start)))
    return sorted(map(int, found))

checked = []
def cost(x, own):
    if not checked and "in_process" not in place:
        checked.append(True)
        assert secrets_in_memory() == [dowsn.current_mote().id], secrets_in_memory()
    return (x[0] - own.value) ** 4 + (x[1] - x[0]) ** 2

readings = {node: Own(b"secret of mote %d!" % node, node**2) for node in range(1, 5)}
place = json.loads(sys.argv[1])
result = dowsn.minimize_sum(cost, [(0, 20)] * 2, readings, seed=2, loss=0.3, layout="line", **place)
assert result.success
print(json.dumps(result.run.to_dict()))
"""


def test_one_seed_gives_one_result_anywhere_and_no_process_holds_anothers_readings(lab):
    (lab.shell.cwd / "main.py").write_text(ON_ANY_MACHINES)
    (lab.shell.cwd / "hosts").write_text("h1 2\nh2 2\n")
    lab.serve_ssh(["h1", "h2"])
    ways = [{"in_process": True}, {}, {"hosts": "hosts"}, {"dask": lab.serve_dask()[0]}]
    results = [lab.daemon("hub", sys.executable, "main.py", json.dumps(way)).result() for way in ways]
    assert {node["host"] for node in results[2]["nodes"]} == {"h1", "h2"}
    assert [essence(each) for each in results[1:]] == [essence(results[0])] * 3


def test_readings_that_stay_on_their_hosts_are_summed_followed_and_never_counted_twice(files):
    (files.cwd / "a.csv").write_text("id,value\n3,9\n1,3\n")
    (files.cwd / "b.csv").write_text("value\n6\n")
    job, endpoint = broker(files, *SUM, "--data", "nodes", "--nodes", 3, "--forever", "--speed", 20)
    node = ("node", "--broker", endpoint, "--objective", "mean.py:cost")
    assert "name this host's with --data" in files.dowsn(*node, code=1).stderr
    assert "holds the readings of 2 motes" in files.refused(*node, "--data", "a.csv", "--count", 3)
    nodes = [files.start(DOWSN, *node, "--data", name) for name in ("a.csv", "b.csv")]

    def reach(mean):
        return job.until(lambda status: status["sum"] and abs(status["sum"]["x"][0] - mean) < 1e-6)

    pids = [each["pid"] for each in reach(6)["nodes"]]
    assert pids[2] < pids[0]  # a.csv names mote 3 first
    assert "has the readings of mote" in files.dowsn(*node, "--data", "a.csv", code=1).stderr
    assert "dowsn node --data" in files.refused("add", "--run", job.folder)
    (files.cwd / "b.csv").write_text("value\n6\n14\n")
    reach(8)
    files.dowsn("stop", "--run", job.folder)
    assert job.result()["sum"]["value"] == pytest.approx(66)
    for each in nodes:
        each.finish()


def test_a_live_sum_follows_its_file_and_takes_joiners_that_have_readings(files):
    job = files.launch(*SUM, "--data", "data.csv", "--nodes", 2, "--forever", "--speed", 40)

    def reach(mean, motes):
        job.until(lambda s: s["sum"] and abs(s["sum"]["x"][0] - mean) < 1e-6 and s["sum"]["counted"] == motes)

    reach(7 / 3, 2)
    assert "every mote of this sum runs tally" in files.refused("add", "--algorithm", "ispo")
    files.dowsn("add")
    reach(4, 3)
    assert "the data has them for no more" in files.refused("add")
    (files.cwd / "data.csv").write_text("id,value\n1,oops\n")
    wait_for(lambda: "the motes keep their readings" in job.stderr)
    (files.cwd / "data.csv").write_text(TABLE + "2,24\n")
    reach(8, 3)
    files.dowsn("remove", 3)
    reach(7.75, 2)
    files.dowsn("stop")
    result = job.result()
    assert (result["sum"]["counted"], result["sum"]["alive"]) == (2, 2)


@pytest.mark.parametrize("algorithm", ["tally", "admm"])
def test_a_sum_converges_on_the_wall_clock(algorithm):
    result = mean_of([1, 2, 6], in_process=False, clock="wall", period=0.02, algorithm=algorithm)
    assert result.success
    assert [result.x[0], result.fun] == pytest.approx([3, 14], abs=1e-6)


def test_a_killed_run_resumes_from_its_estimates(files):
    job = files.launch(*SUM, "--data", "data.csv", "--speed", 1, "--period", 1)
    job.until(lambda status: status["sum"])
    job.process.kill()
    wait_for(lambda: job.status()["state"] != "running")
    result = files.json("resume", job.folder, "--speed", "max")
    assert (result["sum"]["x"], result["sum"]["doubts"]) == ([pytest.approx(4)], [])
    assert essence(files.json("run", job.folder / "scenario.toml", "--speed", "max")) == essence(result)


def test_a_resume_extends_a_short_budget_and_notices_other_readings(tmp_path):
    keep = {"out": tmp_path / "run", "resume": True}
    assert not mean_of([1, 2, 6], evaluations=30, **keep).success
    done = mean_of([1, 2, 6], evaluations=900, **keep)
    assert done.success
    assert done.x[0] == pytest.approx(3)
    assert mean_of([1, 2, 6], **keep).nfev == done.nfev
    with pytest.warns(UserWarning, match="have changed since the run"):
        other = mean_of([1, 2, 9], **keep)
    assert other.success
    assert [other.x[0], other.fun] == pytest.approx([4, 38])


def test_a_callback_sees_true_sums_and_a_target_ends_the_run():
    seen = []
    result = mean_of([1, 2, 6], callback=lambda result: seen.append((result.x[0], result.fun)))
    assert seen[-1] == (result.x[0], result.fun)
    early = mean_of([1, 2, 6], target=20)
    assert (early.run.ended_by, early.success) == ("target", True)
    assert 14 < early.fun <= 20
    assert [fun for _, fun in seen] == pytest.approx([sum((x - v) ** 2 for v in (1, 2, 6)) for x, _ in seen])


@pytest.mark.quick
def test_args_follow_the_readings_in_the_cost_and_its_gradient():
    def cost(x, own, weight):
        return (x[0] - own) ** 2 + weight * x[0] ** 2

    def jac(x, own, weight):
        return [2 * (x[0] - own) + 2 * weight * x[0]]

    settings = {"args": (2,), "seed": 1, "in_process": True}
    apart = dowsn.minimize_sum(cost, BOX, [3, 9], jac, **settings)
    together = dowsn.minimize_sum(lambda *a: (cost(*a), jac(*a)), BOX, [3, 9], True, **settings)
    assert [apart.x[0], together.x[0]] == pytest.approx([2, 2])
    assert apart.success
    with pytest.raises(dowsn.RunError, match="jac must return one number for each of the 1 variables"):
        dowsn.minimize_sum(cost, BOX, [3, 9], lambda *_: [1, 2], **settings)


PLACES = [(7, 0.0, 0.0, 0.0), (4, 10.0, 0.0, 0.0)]


@pytest.mark.parametrize(
    ("data", "settings", "expected"),
    [
        ([10, 20], {"layout": PLACES}, {7: 10, 4: 20}),
        ({4: 20, 7: 10}, {"layout": PLACES}, {7: 10, 4: 20}),
        ({"b": 20, "a": 10}, {"layout": [(*PLACES[0], "a"), (*PLACES[1], "b")]}, {7: 10, 4: 20}),
        ({1: 20, 0: 10}, {}, {1: 10, 2: 20}),
        ({np.int64(30): 1, 12: 2}, {}, {30: 1, 12: 2}),
        (np.array([5, 6, 7]), {"events": [dowsn.Event(1, "join")]}, {1: 5, 2: 6, 3: 7}),
        ({1: 5, 9: 6, 2: 7}, {"events": [dowsn.Event(1, "join", id=2)]}, {1: 5, 9: 6, 2: 7}),
    ],
)
def test_each_mote_gets_the_readings_that_name_it(data, settings, expected):
    got = {}

    def cost(x, own):
        got[dowsn.current_mote().id] = own
        return 0.0

    dowsn.minimize_sum(cost, BOX, data, duration=4, in_process=True, **settings)
    assert got == expected


@dataclasses.dataclass
class Table:
    columns: tuple = ()


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ([1, 2], {"nodes": 3}, "no readings for mote 3"),
        ([1, 2, 3], {"nodes": 2}, "readings for 3 motes, and the run has 2"),
        ({7: 1, 4: 2, 5: 3}, {"layout": PLACES}, "readings for mote '5', which the run lacks"),
        ({7: 1, 5: 3}, {"layout": PLACES}, "no readings for mote 4, but has some for '5'"),
        ([1, 2], {"nodes": 2, "events": [dowsn.Event(1, "join")]}, "no readings for mote 3"),
        ([1, 2], {"algorithm": "scout"}, "scout shares best points"),
        ([1, 2], {"events": [dowsn.Event(1, "join", algorithm="ispo")]}, "every mote of this sum runs tally"),
        ([1, 2], {"sink": True}, "sink is for motes that share their bests"),
        ([1, 2], {"integrality": [True]}, "leave out integrality"),
        ([], {}, "the readings of no mote"),
        (Table(), {}, "groupby"),
        (None, {}, "use minimize"),
        ("nodes", {"in_process": False}, "start it with `dowsn broker`"),
        ([sys.stdout, 1], {"in_process": False}, "the readings of mote 1 cannot be sent"),
    ],
)
def test_bad_input_gets_one_clear_line(data, settings, message):
    with pytest.raises(dowsn.InputError, match=re.escape(message)) as refusal:
        mean_of(data, **settings)
    assert "\n" not in str(refusal.value)


def test_algorithms_are_refused_where_they_would_give_a_wrong_answer():
    with pytest.raises(dowsn.InputError, match="tally minimizes a sum"):
        dowsn.minimize(sum, BOX, algorithm="tally")
    methods = {name: lambda *_: None for name in ("__init__", "ask", "tell", "adopt")}
    for in_process in (True, False):
        with pytest.raises(dowsn.InputError, match="Own shares best points"):
            mean_of([1, 2], algorithm=type("Own", (), methods), in_process=in_process)


MOLENE = """
import numpy as np
import dowsn

def cost(x, own):
    east, north, height = dowsn.current_mote().position
    here = x[:4] @ [1, east / 1e5, north / 1e5, height / 100]
    errors = abs(here + x[4] * own["hour"] / 100 - own["celsius"])
    return np.where(errors < 1, errors**2 / 2, errors - 0.5).sum()
"""


def test_a_fit_to_a_month_of_real_temperatures_matches_the_pooled_fit(shell, reference):
    (shell.cwd / "fit.py").write_text(MOLENE)
    stations, temperatures = (reference / "molene" / name for name in ("stations.csv", "temperatures.csv"))
    result = shell.json(
        *("run", "--objective", "fit.py:cost", "--bounds", "-30:30", "--dim", 5, "--seed", 1),
        *("--layout", stations, "--range", 51_700, "--data", temperatures),
    )
    with stations.open() as file:
        places = {int(row[0]): np.array(row[1:], float) / 100 for row in list(csv.reader(file))[1:]}
    ids, hours, celsius = np.loadtxt(temperatures, delimiter=",", skiprows=1).T
    features = np.array([[1, *places[node], hour / 100] for node, hour in zip(ids, hours, strict=True)])
    optimum = sums.pooled("huber", [(features, celsius)])
    assert (result["sum"]["counted"], result["sum"]["doubts"]) == (32, [])
    assert len({node["pid"] for node in result["nodes"]}) == 32
    assert max(np.linalg.norm(node["estimate"] - optimum) for node in result["nodes"]) < 1e-6


def test_a_study_report_and_dashboard_show_sums_and_their_doubts(files, browser):
    (files.cwd / "study.toml").write_text(
        'seeds = 2\n[scenario]\nobjective = "mean.py:cost"\nbounds = "0:100"\ndata = "data.csv"\n'
        "[vary]\nevaluations = [900, 20]\n"
    )
    job = files.dowsn("study", "study.toml", "--out", "study")
    assert "3 of 3 counted, 0 apart" in job.stdout
    assert "2 doubtful" in job.stdout
    assert "Sum: mean" in job.stdout
    with (files.cwd / "study" / "runs.csv").open() as file:
        good, *_, bad = csv.DictReader(file)
    assert (float(good["network_fitness"]), good["doubts"], good["counted"]) == (pytest.approx(38), "0", "3")
    assert int(bad["doubts"]) > 0
    (files.cwd / "data.csv").write_text(TABLE + "3,4\n")
    assert "data.csv" in files.dowsn("study", "study.toml", "--out", "study", code=2).stderr

    files.dowsn("run", *SUM, "--data", "data.csv", "--in-process", "--out", "run")
    report = (files.cwd / files.dowsn("report", "run").stdout.strip()).read_text()
    assert "3 of 3 motes" in report
    assert "Best fitness" not in report
    page = Page(browser, files.start(DOWSN, "dashboard", "run"))
    page.ask("page.seek(page.scene.view.run.end) || true")
    page.says("counted", "3 of 3")
    page.says("sum", "38")
    assert page.until("page.scene.all.every((mote) => mote.found === 'yes' && !mote.hasBest)")
    assert not browser.find_elements("id", "best")
    assert browser.get_log("browser") == []
