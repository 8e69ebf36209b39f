"""`dowsn report`, and its page in a real browser."""

import contextlib
import json
import os
import shutil
import sqlite3
from xml.etree import ElementTree

import pytest
from selenium.webdriver.common.by import By

from tests.system.harness import DOWSN, wait_for
from tests.system.test_study import saved

NAME = r"_a <img src=x onerror=alert(1)> $\frac{$ & 日本"
OBJECTIVES = """
def steep(x): return 1.7e308 if x[0] < 0 else float(x @ x) - 20
def broken(x): raise ValueError("<b>no</b>")
"""
STUDY = f"""
name = '{NAME}'
seeds = 3
[scenario]
bounds = "-5:5"
dim = 3
evaluations = 40
[vary]
objective = ["own.py:steep", "own.py:broken"]
[[configurations]]
name = '{NAME}'
[[configurations]]
name = "alone"
standalone = true
"""
RUN = """
nodes = 9
sink = true
dim = 5
duration = 5
seed = 1
events = [
    { time = 1, kind = "join", id = 900 },
    { time = 2, kind = "remove", id = 2 },
    { time = 3, kind = "move", id = 1, at = [0, 0] },
    { time = 3, kind = "outage", until = 4 },
]
"""
LONE = ("run", "--nodes", 1, "--standalone", "--evaluations", 20, "--in-process", "--out", "lone")


def visit(browser, shell, job, figures):
    """The page's text, once a copy of it has shown every figure with no other file and no complaint."""
    assert "Warning" not in job.stderr
    page = shell.cwd / job.stdout.strip()
    files = {f"{name}.{ending}" for name in figures for ending in ("png", "svg")}
    assert {path.name for path in page.parent.iterdir()} == {"report.html", *files}
    for name in figures:
        assert (page.parent / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        ElementTree.parse(page.parent / f"{name}.svg")
    address = shutil.copy(page, shell.cwd / "sent.html").as_uri()
    browser.get(address)
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(figures)
    assert all(widths)
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {each["request"]["url"] for each in asked if each["documentURL"] == address}
    assert {url for url in urls if not url.startswith("data:")} == {address}
    for summary in browser.find_elements(By.TAG_NAME, "summary"):
        summary.click()
    return browser.find_element(By.TAG_NAME, "body").text


def change(database, statement):
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        connection.execute(statement)


def test_the_newest_run_gets_a_page_that_stands_alone(shell, browser):
    (shell.cwd / "s.toml").write_text(RUN)
    result = shell.json("run", "s.toml", "--in-process")
    figures = ("convergence", "layout", "traffic", "energy", "duty-cycle", "memory")
    text = visit(browser, shell, shell.dowsn("report"), figures)
    assert "rastrigin in 5 variables" in text
    assert "removed (1)" in text
    assert f"{result['best']['fitness']:.8g}" in text
    assert repr(result["best"]["x"][4]) in text


def test_a_live_and_then_crashed_run_is_drawn_without_running_its_code(shell):
    (shell.cwd / "own.py").write_text(f"open('loaded', 'w').close()\n{OBJECTIVES}")
    job = shell.launch(
        *("--objective", "own.py:steep", "--bounds", "-5:5", "--dim", 3, "--forever", "--in-process")
    )
    job.under_way()
    (shell.cwd / "loaded").unlink()
    shell.dowsn("report", job.folder)
    assert "The run is still going" in (job.folder / "report" / "report.html").read_text()
    job.process.kill()
    job.finish(-9)
    shell.dowsn("report", job.folder)
    assert "The run failed at" in (job.folder / "report" / "report.html").read_text()
    assert not (shell.cwd / "loaded").exists()


def test_a_study_with_gaps_keeps_its_names_as_text(shell, browser):
    (shell.cwd / "own.py").write_text(OBJECTIVES)
    (shell.cwd / "s.toml").write_text(STUDY, encoding="utf-8")
    shell.dowsn("study", "s.toml", "--jobs", 1, "--out", "s", code=1)
    change(shell.cwd / "s" / "study.db", "DELETE FROM runs WHERE seed = 3")
    (shell.cwd / "own.py").write_text("open('loaded', 'w')")
    text = visit(browser, shell, shell.dowsn("report", "s"), ("convergence", "fitness-energy"))
    assert browser.find_element(By.TAG_NAME, "h1").text == NAME
    assert NAME in [cell.text for cell in browser.find_elements(By.TAG_NAME, "th")]
    assert sum(cell.text.endswith("(2 runs)") for cell in browser.find_elements(By.TAG_NAME, "td")) == 2
    assert "Of 12 runs, 4 have yet to be made and 4 failed" in text
    assert "<b>no</b>" in text
    assert r"$\frac{$" in (shell.cwd / "s" / "report" / "convergence.svg").read_text(encoding="utf-8")
    assert not (shell.cwd / "loaded").exists()


def test_the_papers_cells_stand_beside_ours_as_soon_as_there_are_any(shell):
    study = shell.start(DOWSN, "study", "paper", "--tables", "1,13", "--jobs", 1, "--out", "p")
    wait_for(lambda: saved(shell.cwd / "p"), "the first run")
    study.process.terminate()
    study.finish(130)
    page = (shell.cwd / shell.dowsn("report", "p").stdout.strip()).read_text(encoding="utf-8")
    assert "<td>paper</td><td>0.000e+00 ± 0.00e+00</td>" in page
    assert "<td>no run</td>" in page
    for name in ("table-1-convergence", "table-1-fitness-energy", "table-13-energy"):
        assert f'<figure id="{name}">' in page


def test_only_a_reports_own_files_are_replaced(shell):
    shell.dowsn(*LONE)
    out = shell.cwd / "figures"
    out.mkdir()
    (out / "energy.png").write_text("mine")
    assert "energy.png is not from a report" in shell.refused("report", "--out", out)
    assert [path.read_text() for path in out.iterdir()] == ["mine"]

    (out / "energy.png").rename(out / "traffic.png")
    shell.dowsn("report", "--out", out)
    assert "No frame was sent" in (out / "report.html").read_text(encoding="utf-8")
    shutil.copy(out / "convergence.svg", out / "kept.svg")
    change(shell.cwd / "lone" / "run.db", "UPDATE run SET best_fitness = NULL")
    change(shell.cwd / "lone" / "run.db", "UPDATE motes SET fitness = NULL")
    change(shell.cwd / "lone" / "run.db", "DELETE FROM improvements")
    shell.dowsn("report", "--out", out)
    assert not (out / "convergence.svg").exists()
    assert (out / "kept.svg").exists()
    assert (out / "traffic.png").read_text() == "mine"


def test_a_read_only_run_needs_another_folder(shell):
    as_user = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    if as_user and not shutil.which("setpriv"):
        pytest.skip("root writes anywhere, and setpriv is not installed")
    shell.dowsn(*LONE)
    (shell.cwd / "lone" / "run.db").chmod(0o444)
    (shell.cwd / "lone").chmod(0o555)
    (line,) = shell.start(*as_user, DOWSN, "report", "lone").finish(2).stderr.splitlines()
    assert line == "dowsn: cannot write in lone/report: Permission denied; give another folder as --out"


def test_bad_input_gets_one_line(shell):
    assert "there is no run here" in shell.refused("report")
    shell.dowsn(*LONE)
    assert "give a folder as --out" in shell.refused("report", "--out", "page.html")
    change(shell.cwd / "lone" / "run.db", "UPDATE improvements SET fitness = 'low'")
    assert "run.db is damaged" in shell.refused("report", "lone")
    (shell.cwd / "study.db").write_text("no database")
    assert "cannot read study.db" in shell.refused("report", "study.db")
