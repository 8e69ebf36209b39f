"""`dowsn.load`, and how results look in a notebook."""

import csv
import dataclasses
import shutil
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest

import dowsn
from dowsn.records.export import export
from dowsn.records.tables import TABLES
from dowsn.report.of_run import page_of

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("load") / "run"
    events = [{"time": 0.5, "kind": "remove", "id": 2}]
    settings = {"nodes": 40, "dim": 12, "evaluations": 30, "history": True, "seed": 1, "events": events}
    return dowsn.run(dowsn.Scenario(**settings, in_process=True, out=folder)), dowsn.load(folder / "run.db")


def test_a_loaded_run_has_the_result_and_a_scenario_that_repeats_it(recorded):
    result, run = recorded
    assert run.result.to_dict() == result.to_dict()
    assert dowsn.run(run.scenario).best == result.best


@pytest.mark.parametrize("name", TABLES)
def test_pandas_makes_the_same_of_a_table_as_of_its_csv_file(recorded, name, tmp_path):
    _, run = recorded
    (path,) = export(run.folder, "csv", tmp_path, name, force=False)
    expected = pandas.read_csv(path, dtype={"payload_hex": str})
    frame = pandas.DataFrame(run.table(name))
    pandas.testing.assert_frame_equal(frame, expected, check_dtype=len(frame) > 0, rtol=1e-12, atol=0)
    assert list(frame) == next(csv.reader(path.read_text().splitlines()))


def test_every_figure_of_the_report_can_be_drawn(recorded):
    _, run = recorded
    names = [spec.name for spec in page_of(run.folder).figures]
    figures = {name: run.plot(name) for name in names}
    assert len(figures) == 6
    assert figures["energy"]._repr_png_().startswith(b"\x89PNG")
    assert figures["convergence"].axes[0].get_xlim()[1] == run.result.time_s


def test_a_record_of_format_1_loads(tmp_path):
    folder = next((ROOT / "tests" / "fixtures" / "format-1").rglob("run.db")).parent
    run = dowsn.load(shutil.copytree(folder, tmp_path / "run"))
    assert run.table("improvements")["fitness"].min() == run.result.best.fitness


def test_what_is_not_there_is_named(shell):
    with pytest.raises(dowsn.InputError, match="no run in nowhere"):
        dowsn.load("nowhere")
    dowsn.run(dowsn.Scenario(nodes=1, evaluations=5, standalone=True, in_process=True, out="run"))
    run = dowsn.load()
    for call, name, words in [
        (run.table, "improvement", "did you mean 'improvements'"),
        (run.table, "history", "kept no history"),
        (run.plot, "pie", "choose from convergence"),
        (run.plot, "traffic", "No frame was sent"),
    ]:
        with pytest.raises(dowsn.InputError, match=words):
            call(name)


def test_a_result_is_one_short_line_and_a_table_of_escaped_text(recorded):
    result, _ = recorded
    assert len(repr(result)) < 160
    assert f"best.fitness={result.best.fitness:.8g}, nodes=40" in repr(result)
    named = dataclasses.replace(result.nodes[0], label="<b>&")
    page = dataclasses.replace(result, nodes=[named, *result.nodes[1:]])._repr_html_()
    _, motes, rest = ElementTree.fromstring(f"<div>{page}</div>")
    assert [cell.text for cell in motes[1][0]][:4] == ["1 (<b>&)", "done", "3some", f"{named.fitness:.6g}"]
    assert len(motes[1]) == 30
    assert "10 more" in rest.text


def test_the_result_of_minimize_stays_short_and_shows_no_infeasible_best():
    settings = {"nodes": 1, "evaluations": 2, "in_process": True, "algorithm": "rs"}
    result = dowsn.minimize(np.sum, [(0, 1)] * 500, constraints=lambda x: 3, **settings)
    assert len(repr(result)) < 400
    assert "490 more" in repr(result)
    assert "success=False" in repr(result)
    assert "constr_violation" in result._repr_html_()
    assert "best." not in repr(result.run) + result.run._repr_html_()


def test_the_version_is_the_projects():
    assert dowsn.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_motes_that_agree_each_show_a_marker_at_their_fitness(tmp_path):
    settings = {"problem": "sphere", "dim": 2, "layout": "clique", "evaluations": 400, "seed": 1}
    result = dowsn.run(dowsn.Scenario(**settings, in_process=True, out=tmp_path / "run"))
    lines = dowsn.load(tmp_path / "run").plot("convergence").axes[0].lines
    curves, marks = lines[0:10:2], lines[1:10:2]

    assert len({node.fitness for node in result.nodes}) == 1
    assert len({each.get_marker() for each in marks}) == len({each.get_xdata()[-1] for each in marks}) == 5
    assert [each.get_ydata()[-1] for each in marks] == [each.get_ydata()[-1] for each in curves]
