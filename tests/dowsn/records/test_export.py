import contextlib
import csv
import shutil
import sqlite3

import pytest

import dowsn
from dowsn.records.export import STDOUT, export
from dowsn.records.folders import opened
from dowsn.records.tables import TABLES

HEADER = "time_s,node,evaluations,fitness,x1,x2\n"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    events = [dowsn.Event(1, "move", id=1, at=(-3, 4))]
    dowsn.run(
        dowsn.Scenario(seed=1, dim=2, duration=2, layout="clique", events=events, in_process=True, out=out)
    )
    return out


@pytest.fixture
def run(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "run")


def change(run, script):
    with contextlib.closing(sqlite3.connect(run / "run.db")) as database:
        database.executescript(script)


def table(run, name):
    with opened(run) as record:
        return [dict(zip(TABLES[name].columns, row, strict=True)) for row in TABLES[name].rows(record)]


def test_csv_on_stdout_is_the_improvements_in_order_of_time(run, capsys):
    assert export(run, "csv", STDOUT, None, force=False) == []

    header, *rows = capsys.readouterr().out.splitlines(keepends=True)
    times = [float(row.split(",")[0]) for row in rows]
    assert header == HEADER
    assert len(times) > 5
    assert times == sorted(times)


def test_a_file_is_replaced_only_by_force_and_nothing_else_is_written_meanwhile(run, tmp_path):
    (out := tmp_path / "tables").mkdir()
    (mine := out / "motes.csv").write_text("mine")

    with pytest.raises(dowsn.InputError, match="--force"):
        export(run, "csv", out, None, force=False)
    assert [path.read_text() for path in out.iterdir()] == ["mine"]
    assert sorted(export(run, "csv", out, None, force=True)) == sorted(out.iterdir())
    assert mine.read_text().startswith("node,label,")


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("run.db", "part of the run's record"),
        ("run.db-wal", "part of the run's record"),
        ("../run/scenario.toml", "part of the run's record"),
        (".", "is a folder"),
        ("run.db/all.jsonl", "is a file, where a folder is needed"),
        pytest.param("long" * 100, "cannot write", id="a long name"),
    ],
)
def test_even_force_harms_no_record(run, out, cause):
    before = {path: path.read_bytes() for path in run.iterdir()}

    with pytest.raises(dowsn.InputError, match=cause):
        export(run, "jsonl", run / out, None, force=True)
    assert {path: path.read_bytes() for path in run.iterdir()} == before


def test_a_link_is_written_through(run, tmp_path):
    (link := tmp_path / "link.csv").symlink_to("real.csv")

    export(run, "csv", link, None, force=True)

    assert link.is_symlink()
    assert (tmp_path / "real.csv").read_text().startswith(HEADER)


def test_an_export_that_fails_leaves_no_half_file(run, tmp_path):
    change(run, "DROP TABLE energy")

    with pytest.raises(dowsn.InputError, match="no such table"):
        export(run, "jsonl", tmp_path / "all.jsonl", None, force=False)
    assert list(tmp_path.iterdir()) == [run]


def test_a_spreadsheet_takes_no_name_for_a_formula_and_numbers_stay_numbers(run, capsys):
    change(run, "UPDATE motes SET host = '=1+1'")

    export(run, "csv", STDOUT, "motes", force=False)

    first = next(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert (first["host"], first["x_m"]) == ("'=1+1", "-3.0")


def test_a_frame_that_a_full_inbox_pushed_out_is_not_also_delivered(run):
    arrived = next(row for row in table(run, "receptions") if row["outcome"] == "delivered")
    change(run, f"INSERT INTO overflows VALUES ({arrived['frame']}, {arrived['receiver']})")

    receptions = table(run, "receptions")

    assert arrived not in receptions
    assert arrived | {"outcome": "overflowed"} in receptions
    assert sum(row["overflowed"] for row in table(run, "frames")) == 1
