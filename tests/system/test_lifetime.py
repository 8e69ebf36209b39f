"""Batteries, sleep and duty cycling in whole runs, studies and reports."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

import dowsn
from tests import sums
from tests.system.harness import check_accounts, essence, wait_for

SLEEPER = dowsn.Scenario(nodes=3, dim=2, seed=1, eval_cost=0.01, eval_interval=1, in_process=True)


def run(**changes):
    result = dowsn.run(replace(SLEEPER, **changes))
    check_accounts(result.to_dict())
    return result


def test_a_mote_sleeps_between_evaluations():
    result = run(duration=20.5, standalone=True, history=True)
    assert result.history.time_s[result.history.node == 1] == pytest.approx([i + 0.01 for i in range(21)])
    energy = result.nodes[0].energy
    assert (energy.cpu_s, energy.lpm_s) == pytest.approx((0.21, 20.29))
    assert run(evaluations=5).time_s == 4.01


def test_a_mote_sleeps_between_evaluations_on_the_wall_clock():
    result = run(duration=2, eval_interval=0.3, clock="wall", in_process=False, nodes=1, period=1)
    assert 4 <= result.nodes[0].evaluations <= 7


def test_the_time_of_death_and_the_projected_life_follow_from_the_currents():
    mean_ma = 0.01 * 2.93 + 0.99 * 0.010
    settings = {"hardware": "cc2650", "battery": "0.001mAh", "standalone": True}
    ended, early = run(until="all-dead", **settings), run(duration=30, **settings)
    assert ended.ended_by == "all_dead"
    assert {node.state for node in ended.nodes} == {"depleted"}
    assert ended.nodes[0].battery.death_s == pytest.approx(3.6 / mean_ma, abs=1)
    assert ended.nodes[0].battery.remaining_mah == 0
    assert vars(early.nodes[0].battery) == pytest.approx(
        {
            "capacity_mah": 0.001,
            "remaining_mah": 0.001 - mean_ma * 30 / 3600,
            "death_s": None,
            "projected_life_days": 0.001 / mean_ma / 24,
        }
    )


def test_until_ends_the_run_at_the_first_death_or_the_last():
    joiner = {"time": 5, "kind": "join"}
    first, last = (
        run(battery=0.02, until=until, sink=True, events=[joiner]) for until in ("first-death", "all-dead")
    )
    deaths_s = [node.battery.death_s for node in last.nodes if node.battery]
    assert first.ended_by == "first_death"
    assert first.first_death_s == min(deaths_s)
    assert first.time_s - min(deaths_s) < 0.3
    assert first.nodes[-1].state == "done"
    assert len(deaths_s) == 4
    assert 0 <= last.time_s - max(deaths_s) < 0.3
    assert max(deaths_s) > min(deaths_s) + 4


def test_until_waits_for_motes_that_have_spent_their_budget_unless_a_duration_comes_first():
    settings = {"battery": 1, "until": "first-death", "evaluations": 1, "standalone": True}
    asleep_s = (1000 - 0.01 * 1.8 * 3) / (0.0545 * 3)
    assert run(**settings).time_s == pytest.approx(0.01 + asleep_s)
    assert run(duration=100, **settings).time_s == 100


@pytest.mark.parametrize("way", ["always-on", "contikimac", "tsch"])
def test_processes_a_rerun_and_the_status_give_the_result_of_one_process(shell, way):
    (shell.cwd / "mote.toml").write_text("voltage = 2\ncpu_ma = 4\nlpm_ma = 0.01\ntx_ma = 9\nrx_ma = 8")
    flags = "--duty-cycling", way, "--hardware", "mote.toml", "--battery", "0.004mAh", "--until", "all-dead"
    result = essence(
        shell.json("run", *flags, "--eval-interval", 0.5, "--nodes", 3, "--seed", 1, "--out", "out")
    )
    (shell.cwd / "mote.toml").unlink()
    assert result["ended_by"] == "all_dead"
    assert sum(node["adopted"] for node in result["nodes"])
    assert essence(shell.json("status", "out")) == result
    assert (
        essence(dowsn.run(replace(dowsn.Scenario.load(shell.cwd / "out" / "scenario.toml"), in_process=True)))
        == result
    )
    energy = result["nodes"][0]["energy"]
    times_s = [energy[name] for name in ("cpu_s", "lpm_s", "tx_s", "rx_s")]
    assert energy["energy_mj"] == pytest.approx(2 * sum(map(float.__mul__, times_s, (4.0, 0.01, 9.0, 8.0))))


@pytest.mark.parametrize("way", ["contikimac", "tsch"])
def test_a_resumed_run_reruns_to_its_result(shell, way):
    flags = "--duty-cycling", way, "--eval-interval", 0.5, "--nodes", 3, "--battery", 100, "--in-process"
    shell.dowsn("run", *flags, "--evaluations", 20, "--out", "out")
    resumed = essence(shell.json("resume", "out", "--evaluations", 60))
    check_accounts(resumed)
    assert [node["evaluations"] for node in resumed["nodes"]] == [60] * 3
    assert essence(dowsn.run(dowsn.Scenario.load(shell.cwd / "out" / "scenario.toml"))) == resumed


def test_a_swarm_that_stays_up_says_when_its_batteries_are_all_empty(shell):
    job = shell.launch("--forever", "--battery", 0.005, "--nodes", 2, "--in-process")
    wait_for(lambda: "--until all-dead" in job.stderr, "the remark")
    assert "Every battery is empty: --until" in shell.dowsn("status", job.folder).stdout
    shell.dowsn("stop", "--run", job.folder)
    assert job.finish().stderr.count("every battery is empty") == 1
    page = Path(shell.dowsn("report", job.folder).stdout.strip()).read_text()
    assert 'id="batteries"' in page
    assert "Projected life" in page


@pytest.mark.parametrize("way", ["contikimac", "tsch"])
@pytest.mark.parametrize("fit", sums.FITS)
def test_a_fit_to_spread_readings_converges_on_sleeping_radios(way, fit):
    data, settings = (
        sums.readings(fit, 12),
        {"layout": "uniform", "degree": 5, "loss": 0.2, "in_process": True},
    )
    result = dowsn.minimize_sum(
        sums.FITS[fit][0], [(-10, 10)] * 5, data, seed=1, duty_cycling=way, **settings
    )
    assert (result.success, result.counted, result.run.ended_by) == (True, 12, "converged")
    assert sums.worst_error(result.run, sums.pooled(fit, data)) < 1e-6


def test_until_keeps_a_sum_that_has_converged_going():
    data, settings = sums.readings("squares", 3, dim=2), {"battery": 0.2, "until": "first-death"}
    result = dowsn.minimize_sum(sums.squares, [(-10, 10)] * 2, data, seed=1, in_process=True, **settings)
    assert result.run.ended_by == "first_death"
    assert result.x == pytest.approx(sums.pooled("squares", data))


STUDY = """
seeds = 4
metric = "first_death_s"
[scenario]
dim = 2
nodes = 3
period = 2
eval_interval = 2
battery = 1
duration = 400
until = "first-death"
[vary]
duty_cycling = ["contikimac", "always-on", "tsch"]
hardware = ["telosb"]
"""


def test_a_study_says_which_lives_longest_and_compares_by_another_metric_without_new_runs(shell):
    def summary():
        return list(csv.DictReader((shell.cwd / "out" / "summary.csv").read_text().splitlines()))

    (shell.cwd / "s.toml").write_text(STUDY)
    command = "study", "s.toml", "--out", "out", "--jobs", 1
    printed = shell.dowsn(*command).stdout
    contikimac, always_on, tsch = summary()
    assert float(always_on["mean"]) == pytest.approx(1000 / 65.4, abs=2)
    assert (always_on["test"], always_on["metric"]) == ("reference better", "first_death_s")
    assert (tsch["test"], tsch["mean"], tsch["censored"]) == ("reference worse", "400.0", "4")
    assert "Lives longest: tsch, telosb (over 6.67 min)" in printed
    assert "≥ 400 ± 0 -" in printed
    page = Path(shell.dowsn("report", "out").stdout.strip()).read_text()
    assert "<dt>Lives longest</dt><dd>tsch, telosb" in page
    assert 'id="batteries"' in page

    job = shell.dowsn(*command, "--metric", "power_mw", "--seeds", 3)
    assert "all are done" in job.stderr
    assert job.stdout.count("too few to tell") == 3
    assert [row["test"] for row in summary()] == ["", "too few runs", "too few runs"]
    assert float(summary()[0]["mean"]) > 1000 / float(contikimac["mean"]) * 0.9
    assert "did you mean 'first_death_s'" in shell.refused(*command, "--metric", "first-death")
