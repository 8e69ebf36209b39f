"""The dashboard's page in Chromium, used as a person would."""

import os
import signal

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from tests.system.harness import DOWSN, alive, mote, wait_for
from tests.system.pages import Page


def place_of(job, node):
    return mote(job.status(), node)["position"][:2]


def test_the_mouse_adds_drags_and_removes_a_mote_and_a_reload_keeps_the_history(shell, browser):
    job = shell.launch("--dashboard", "--forever", "--nodes", 4, "--layout", "grid", "--seed", 1)
    page = Page(browser, job)

    page.point_at([15, 15]).click().perform()
    page.says("notice", "Mote 5 has joined")
    joiner = mote(job.until(lambda status: mote(status, 5)["pid"]), 5)
    assert alive(joiner["pid"])
    assert joiner["position"][:2] == pytest.approx([15, 15], abs=0.5)
    page.says("details", str(joiner["pid"]))
    page.until("page.scene.view.links.some(([from, to]) => from === 5 && to === 1)")

    pixels = round(20 * page.ask("page.camera.scale"))
    page.point_at([15, 15]).click_and_hold().move_by_offset(pixels, 0).release().perform()
    page.says("notice", "Mote 5 is at")
    assert place_of(job, 5) == pytest.approx([35, 15], abs=0.5)

    page["remove"].click()
    wait_for(lambda: not alive(joiner["pid"]), "the mote's process to end")
    page.says("details", "removed")

    page.load()
    assert page.ask("page.scene.motes.get(5).state") == "removed"
    curves = page.ask("page.feed.curves")
    best = [fitness for fitness in curves["charts"][0]["values"]["best"] if fitness is not None]
    assert curves["times"][0] == 0
    assert len(best) > 300
    assert best[0] > best[-1]
    page["slider"].send_keys(Keys.HOME)
    page.says("running", "4 of 4")
    page["add"].click()
    page.says("notice", "This is the past")
    page["live"].click()
    page.says("running", "4 of 5")

    page["stop"].click()
    browser.find_element("css selector", "#confirm .grave").click()
    result = job.result()
    assert result["ended_by"] == "stop"
    page.says("banner", f"dowsn dashboard {job.folder}")
    assert page["state"].text == "Finished: it was stopped"
    assert float(page["best"].text) == pytest.approx(result["best"]["fitness"], rel=1e-5)
    page.check_quiet()


def test_the_keyboard_alone_steers_a_run_that_was_attached_to(shell, browser):
    job = shell.launch("--forever", "--in-process", "--nodes", 3, "--layout", "line")
    job.under_way()
    page = Page(browser, shell.start(DOWSN, "dashboard"))
    unnamed = [
        control.get_attribute("outerHTML")
        for control in browser.find_elements("css selector", "button, input, select, [tabindex]")
        if control.is_displayed() and not control.accessible_name
    ]
    assert unnamed == []

    page.tab_to("speed")
    page.press(Keys.DOWN)
    job.until(lambda status: status["live"]["speed"] == 2)
    page.tab_to("map")
    page.press("n", "n", "n", "p", Keys.UP, Keys.UP)
    page.says("notice", "Mote 2 is at")
    assert place_of(job, 2)[0] == 30
    assert place_of(job, 2)[1] > 0
    page.press("a")
    page.says("notice", "Mote 4 has joined")
    page.press(Keys.DELETE)
    page.says("notice", "Mote 4 is removed")
    page.press(Keys.DELETE)
    page.says("notice", "Mote 4 has left already")  # the broker's own words

    page.press(Keys.SPACE)
    page.says("state", "Paused")
    assert job.status()["live"]["paused"]
    page.press("n")
    page.until("!document.getElementById('editor').hidden")
    page.tab_to("x")
    page.press("-12.5", Keys.TAB, "7", Keys.ENTER)
    wait_for(lambda: place_of(job, 1) == [-12.5, 7], "the move")
    page["map"].send_keys(Keys.SPACE)
    page.says("state", "Running")
    assert job.status()["live"]["speed"] == 2

    os.kill(job.process.pid, signal.SIGKILL)
    page.says("banner", "The run failed")
    assert not page["pause"].is_displayed()
    page["play"].send_keys(Keys.ENTER)
    page.says("running", "3 of 3")
    page.check_quiet()


def test_a_finished_run_is_replayed_and_names_stay_text(shell, browser):
    name = "<img src=x onerror=alert(1)>.py"
    (shell.cwd / name).write_text("def cost(x):\n    return float(x @ x) - 5\n")
    (shell.cwd / "s.toml").write_text('[[events]]\ntime = 10\nkind = "join"\nid = 70\nat = [20, 0]\n')
    # Random search still improves late in the run, however long the page takes to pause.
    problem = (
        "--objective",
        f"{name}:cost",
        "--bounds",
        "-5:5",
        "--dim",
        3,
        "--algorithm",
        "rs",
        "--seed",
        1,
    )
    result = shell.json("run", "s.toml", *problem, "--in-process", "--duration", 20, "--out", "done")
    page = Page(browser, shell.start(DOWSN, "dashboard", "done"))

    assert name in page["title"].text
    assert not browser.find_elements("css selector", "img[src=x]")
    assert "5 motes share one point" in page["remarks"].text
    assert page.ask("new Set(page.scene.all.map((mote) => String(mote.point))).size") == 6
    assert page.ask("page.scene.all.map((mote) => mote.found)") == [
        f"{n['fitness']:.6g}" for n in result["nodes"]
    ]
    assert not page["stop"].is_displayed()

    page["play"].click()
    page.says("running", "5 of 5")
    page.until("page.scene.time > 0.3 && page.scene.view.frames.length")
    page["play"].click()
    page.says("play", "Play")
    assert float(page["best"].text) > result["best"]["fitness"]
    page["slider"].click()
    page.until("Math.abs(page.scene.time - 10) < 0.5")
    Select(page["rate"]).select_by_value("10")
    page["play"].click()
    page.says("clock", "20.00 s of 20.00 s")
    assert page["play"].text == "Replay"
    page.check_quiet()


def test_motes_are_coloured_by_the_energy_that_they_have_used_or_the_charge_that_is_left(shell, browser):
    flags = "--layout", "line", "--duration", 5, "--hardware", "z1", "--battery", "0.1mAh", "--in-process"
    nodes = shell.json("run", *flags, "--seed", 1, "--out", "done")["nodes"]
    page = Page(browser, shell.start(DOWSN, "dashboard", "done"))
    shares = "page.scene.all.map(page.scene.colours.share)"

    Select(page["colouring"]).select_by_value("energy")
    used = [node["energy"]["energy_mj"] for node in nodes]
    page.says("tick-worst", f"{max(used):.4g} mJ")
    assert page.ask(shares) == pytest.approx([(each - min(used)) / (max(used) - min(used)) for each in used])
    Select(page["colouring"]).select_by_value("charge")
    page.says("tick-worst", "empty")
    assert page.ask(shares) == pytest.approx([1 - node["battery"]["remaining_mah"] / 0.1 for node in nodes])
    page["slider"].click()
    page.until("Math.abs(page.scene.time - 2.5) < 0.2")
    assert page.ask(shares) == pytest.approx([each / 1080 / 2 for each in used], rel=0.1)
    page.check_quiet()


def test_the_page_marks_cluster_heads_follows_the_theme_and_fits_a_narrow_window(shell, browser):
    (shell.cwd / "s.toml").write_text('[[events]]\ntime = 1\nkind = "join"\nid = 10\n')
    flags = "--layout", "clusters", "--cluster-size", 3, "--nodes", 6, "--sink", "--duration", 2
    shell.dowsn("run", "s.toml", *flags, "--in-process", "--out", "done")
    page = Page(browser, shell.start(DOWSN, "dashboard", "done"))

    # The sink, 7, and the joiner, 10, have ids that a head would have in a larger swarm.
    assert page.ask("page.scene.all.filter((mote) => mote.head).map((mote) => mote.id)") == [1, 4]
    assert page["heads"].is_displayed()
    red = """((pen) => (pen.drawImage(document.getElementById("map"), 0, 0), pen.getImageData(2, 2, 1, 1)))(
        new OffscreenCanvas(4, 4).getContext("2d")).data[0]"""
    for scheme, test in (("dark", "< 50"), ("light", "> 200"), ("dark", "< 50")):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        page.until(f"{red} {test}")
    size = {"width": 340, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    page.until("page.camera.width <= 340")
    page.until(
        "[...document.querySelectorAll('body *')].every((e) => e.getBoundingClientRect().right <= 340)"
    )
    page.check_quiet()


def test_five_hundred_motes_stay_usable(shell, browser):
    job = shell.launch("--dashboard", "--forever", "--in-process", "--nodes", 500, "--layout", "grid")
    page = Page(browser, job)
    page.until("page.scene.time > 1")

    page["pause"].click()
    page.says("state", "Paused")
    page.says("running", "500 of 500")
    page.point_at(place_of(job, 250)).click().perform()
    page.says("details", "Algorithm\n3some")
    assert Select(page["mote"]).first_selected_option.text == "250"
    scale = page.ask("page.camera.scale")
    page.press("+")
    assert page.ask("page.camera.scale") > scale
    assert page.ask("page.scene.view.links.length") > 3000
    assert (
        page.ask("Math.max(...performance.getEntriesByType('resource').map((e) => e.encodedBodySize))") < 1e6
    )
    page.check_quiet()
