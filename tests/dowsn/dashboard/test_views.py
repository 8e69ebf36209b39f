"""The dashboard's views and charts, checked against the record and the result."""

import json
import shutil

import numpy
import pytest

import dowsn
from dowsn.dashboard import charts, record_index, traffic, views
from dowsn.dashboard.traffic import RecordedFrame
from dowsn.records import folders
from dowsn.records.tables import TABLES
from dowsn.records.time_series import RunningTotals, TimeSeries

EVENTS = [
    dowsn.Event(2, "join", id=40, at=(0, 30)),
    dowsn.Event(4, "move", id=1, at=(-500, 0)),
    dowsn.Event(6, "remove", id=3),
]


def record(folder, **settings):
    return dowsn.run(dowsn.Scenario(out=folder, in_process=True, layout="line", seed=1, **settings))


def caught_up(index):
    while index.catch_up() < 1:
        pass
    return index


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return record(folder, duration=10, sink=True, events=EVENTS), caught_up(record_index.RecordIndex(folder))


def test_the_curves_end_at_the_result(run):
    result, index = run

    curves = charts.curves(index, 40)

    assert (curves["times"][0], curves["times"][-1]) == (0, 10)
    assert curves["charts"][0]["values"]["best"][-1] == result.best.fitness
    assert curves["charts"][0]["values"]["mean"][-1] == pytest.approx(result.network_fitness)
    assert curves["charts"][0]["values"]["selected"][-1] == result.nodes[-1].fitness
    assert curves["charts"][0]["values"]["selected"][:80] == [None] * 80
    assert curves["energy"]["total"][-1] == pytest.approx(sum(node.energy.energy_mj for node in result.nodes))
    assert (numpy.diff(curves["energy"]["total"]) > 0).all()


def test_a_view_holds_the_frames_of_its_interval(run):
    _, index = run
    with folders.opened(index.folder) as opened:
        expected = [(row[1], row[3]) for row in TABLES["frames"].rows(opened) if 2.5 < row[1] <= 5]

    view = views.view(index, 3, 2, None)

    assert [frame[:2] for frame in view["frames"]] == expected
    assert not view["sampled"]
    assert [place[:4] for place in view["motes"][0]["places"]] == [
        (0, "running", 0, 0),
        (4, "running", -500, 0),
    ]


def test_links_follow_a_move_and_remain_after_the_run_ends(run):
    def links(at_s):
        return {link[:2] for link in views.view(run[1], at_s, 0, None)["links"]}

    assert {(1, 2), (2, 1), (1, 40)} <= links(3.9)
    assert not any(1 in link for link in links(5))
    assert {(4, 5), (5, 4), (2, 40)} <= links(None)


def test_a_link_is_directed_and_has_its_share_of_delivered_frames():
    newest_first = [
        RecordedFrame(3, 7, [], [90], []),
        RecordedFrame(2, 90, [], [], []),
        RecordedFrame(1, 7, [90, 5], [], []),
    ]

    assert traffic.links(newest_first, done=()) == [(7, 90, 0.5)]


def test_a_long_interval_is_thinned(run, monkeypatch):
    monkeypatch.setattr(traffic, "MAX_FRAMES", 20)
    monkeypatch.setattr(views, "MAX_ROWS", 21)

    view = views.view(run[1], 0, None, None)

    assert view["sampled"]
    assert len(view["frames"]) == 20
    for mote, node in zip(view["motes"], run[0].nodes, strict=True):
        assert len(mote["adoptions"]) <= 3
        assert view["moments"][-1]["marks"][node.id][1] == f"{node.fitness:.6g}"


def test_a_record_read_in_small_batches_gives_the_same_curves(run, monkeypatch):
    monkeypatch.setattr(record_index, "BATCH_ROWS", 7)
    monkeypatch.setattr(record_index, "READ_LIMIT_S", 0)
    index = record_index.RecordIndex(run[1].folder)

    assert 0 < index.catch_up() < index.catch_up() < 1
    assert json.dumps(charts.curves(caught_up(index), 1)) == json.dumps(charts.curves(run[1], 1))


def test_another_run_in_the_same_folder_starts_afresh(tmp_path):
    record(tmp_path / "run", duration=2)
    index = caught_up(record_index.RecordIndex(tmp_path / "run"))
    shutil.rmtree(tmp_path / "run")
    with pytest.raises(dowsn.InputError, match="there is no run"):
        index.catch_up()
    result = record(tmp_path / "run", duration=1, nodes=2, problem="sphere")

    assert charts.curves(caught_up(index), None)["charts"][0]["values"]["best"][-1] == result.best.fitness


def test_a_thinned_series_keeps_the_row_in_effect_at_the_start_and_the_last_row():
    series = TimeSeries(1)
    for second in range(1, 100):
        series.append(second, [-second])

    assert series.between(0, 0.5, 3) == []
    assert series.between(10.5, 50, 3) == [[10, -10], [30, -30], [50, -50]]


def test_totals_stay_few_and_even_however_long_the_run():
    totals = RunningTotals(1)
    for second in range(50_000):
        totals.append(second, [2 * second])

    assert len(totals.times_s) <= RunningTotals.MAX_ROWS
    assert totals.row(len(totals.times_s) - 1) == [49_999, 99_998]
    assert numpy.diff(totals.times_s).max() < 50_000 / RunningTotals.MAX_ROWS * 8
