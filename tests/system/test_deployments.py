"""Real Cooja files and testbed positions, through the command, and captures through tshark."""

import gzip
import shutil
import tomllib

import pytest

import dowsn
from tests.system.harness import essence, mote

SHORT = ("--duration", 4, "--seed", 1)


def recorded(shell, name="out"):
    return tomllib.loads((shell.cwd / name / "scenario.toml").read_text())


@pytest.mark.parametrize(
    ("name", "motes", "first", "medium"),
    [
        (
            "udgm_2012",
            31,
            [48.435974731198804, -66.16503914182063, 0],
            {"radio": "udgm", "interference_range": 50},
        ),
        ("udgm_mobility", 4, [0, 0, 0], {"radio": "udgm", "interference_range": 100, "success_ratio_rx": 1}),
        ("constant_loss", 1, [71.84350505735185, 39.24619863269713, 0], {"radio": "constant", "range": 50}),
        ("dgrm", 10, [39.84726195971331, 29.097495795780954, 0], {"radio": "links"}),
    ],
)
def test_a_cooja_file_runs_with_its_motes_and_medium(shell, reference, name, motes, first, medium):
    job = shell.dowsn(
        "run", "--layout", reference / "cooja" / f"{name}.csc", *SHORT, "--out", "out", "--json"
    )
    result = job.result()
    assert [node["id"] for node in result["nodes"]] == list(range(1, motes + 1))
    assert len({node["pid"] for node in result["nodes"]}) == motes
    assert mote(result, 1)["position"] == first
    assert medium.items() <= recorded(shell).items()
    assert f"read {motes} mote" in job.stderr
    assert "ignored its mote types" in job.stderr
    assert essence(shell.json("run", "out", "--in-process")) == essence(result)


def test_dgrm_frames_go_along_its_edges_alone(shell, reference):
    shell.dowsn("run", "--layout", reference / "cooja" / "dgrm.csc", *SHORT, "--out", "out", "--in-process")
    rows = [line.split(",") for line in shell.dowsn("export", "--table", "receptions").stdout.split()[1:]]
    links = recorded(shell)["links"]
    assert len(links) == 25
    assert [1, 4, 0.034483] in links
    assert {(int(row[2]), int(row[3])) for row in rows} == {tuple(link[:2]) for link in links}


def test_a_gzipped_simulation_follows_its_trace_and_its_record_needs_neither_file(shell, reference):
    (shell.cwd / "in").mkdir()
    shutil.copy(next((reference / "cooja" / "js").iterdir()), shell.cwd / "in")
    (shell.cwd / "in" / "s.csc.gz").write_bytes(
        gzip.compress((reference / "cooja/udgm_mobility.csc").read_bytes())
    )
    (shell.cwd / "in" / "s.toml").write_text('layout = "s.csc.gz"\nduration = 181\neval_cost = 1')
    result = shell.json("run", "in/s.toml", "--in-process", "--out", "out")
    assert mote(result, 4)["position"] == [30, 20, 0]
    assert "180.0,4,running,30.0,20.0,0.0" in shell.dowsn("export", "--table", "states").stdout
    shutil.rmtree(shell.cwd / "in")
    assert essence(shell.json("run", "out")) == essence(result)


def test_mrm_is_refused_by_name_and_runs_with_another_radio(shell, reference):
    file = reference / "cooja" / "mrm.csc"
    line = shell.refused("run", "--layout", file)
    assert "MRM" in line
    assert "--radio udgm" in line
    assert len(shell.json("run", "--layout", file, "--radio", "udgm", *SHORT)["nodes"]) == 12


def test_the_intel_lab_runs_where_it_stood(shell, reference):
    file = reference / "intel_lab_positions.txt"
    job = shell.dowsn("run", "--layout", file, "--range", 5, *SHORT, "--json")
    rows = [[float(cell) for cell in line.split()] for line in file.read_text().splitlines()]
    assert [[node["id"], *node["position"][:2]] for node in job.result()["nodes"]] == rows
    assert len(rows) == 54
    assert "disconnected groups" in job.stderr


@pytest.mark.parametrize("radio", ["constant", "logistic", "sinr"])
def test_each_radio_gives_one_result_in_and_out_of_process(shell, radio):
    result = shell.json("run", "--radio", radio, "--layout", "ring", *SHORT)
    assert result["radio"]["delivered"]
    assert mote(result, 1)["energy"]["rx_s"]
    assert essence(
        shell.json("run", "--radio", radio, "--layout", "ring", *SHORT, "--in-process")
    ) == essence(result)


def test_labels_reach_the_summary_and_the_export_as_text(shell):
    (shell.cwd / "p.csv").write_text("mac,x,y\n=1+1,0,0\n00:12:4b,9,0\n")
    assert "00:12:4b" in shell.dowsn("run", "--layout", "p.csv", *SHORT, "--in-process").stdout
    assert "\n1,'=1+1," in shell.dowsn("export", "--table", "motes").stdout


@pytest.mark.parametrize("dim", [15, 30, 45])
def test_tshark_reads_every_frame_with_a_right_checksum(shell, dim):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    (shell.cwd / "p.csv").write_text("id,x,y\n1,0,0\n300,9,0\n70000,0,9\n")
    result = shell.json("run", "--layout", "p.csv", "--dim", dim, "--duration", 70, "--in-process")
    shell.dowsn("export", "--out", "run.pcap")
    fields = ("frame.time_epoch", "wpan.fcs_ok", "frame.protocols", "wpan.src16", "wpan.src64", "data.data")
    job = shell.start(
        "tshark", "-n", "-r", "run.pcap", "-Tfields", *(f"-e{field}" for field in fields)
    ).finish()
    seen = [line.split("\t") for line in job.stdout.splitlines()]
    frames = [line.split(",") for line in shell.dowsn("export", "--table", "frames").stdout.split()[1:]]
    assert len(seen) == result["radio"]["sent"] > 500
    for (time_s, right, protocols, short, long, data), frame in zip(seen, frames, strict=True):
        assert (right in ("1", "True"), protocols, data) == (True, "wpan:data", f"3f{frame[-1]}")
        assert (float(time_s), int(short or long.replace(":", ""), 16)) == (float(frame[1]), int(frame[3]))
    assert [float(row[0]) for row in seen] == sorted(float(row[0]) for row in seen)


def test_a_layout_in_groups_is_told_to_python_and_to_a_study_too(shell):
    (shell.cwd / "far.csv").write_text("0 0\n90 0\n")
    with pytest.warns(UserWarning, match="--range 90 would join"):
        dowsn.run(dowsn.Scenario(layout="far.csv", duration=1, in_process=True))
    (shell.cwd / "s.toml").write_text('seeds = 1\nscenario.duration = 1\nvary.layout = ["./far.csv", "line"]')
    job = shell.dowsn("study", "s.toml", "--out", "out")
    assert "--range 90 would join" in job.stderr
    assert "\n| far.csv " in job.stdout
    (shell.cwd / "far.csv").write_text("0 0\n9 0\n")
    assert "other settings" in shell.dowsn("study", "s.toml", "--out", "out", code=2).stderr
    assert "--layout" in shell.refused("run", "far.csv")
    assert "dowsn study" in shell.refused("run", "s.toml")


def test_commands_find_the_live_run_and_no_mote_is_added_without_links(shell):
    (shell.cwd / "links.csv").write_text("1,2,1\n2,1,1\n")
    job = shell.launch("--links", "links.csv", "--nodes", 2, "--forever")
    job.under_way()
    assert "before they could share" in shell.dowsn("run", "--clock", "wall", "--period", 50).stderr
    assert "would have no links" in shell.refused("add")
    shell.dowsn("stop", job.folder)
    assert len(job.result()["nodes"]) == 2
