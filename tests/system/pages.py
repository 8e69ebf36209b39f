"""The dashboard and the report in Chromium."""

import json
import re

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.system.harness import wait_for

# The map is a canvas, so what it shows is asked of the page's own state.
_ASK = "import('./main.js').then(({page}) => arguments[0](page.scene && (%s)))"


class Page:
    def __init__(self, browser, job):
        self.browser = browser
        self.url = wait_for(lambda: re.search(r"http://\S+/\n", job.stderr + job.stdout), "the address")[
            0
        ].strip()
        self.load()

    def load(self):
        self.browser.get(self.url)
        self.until("page.scene.all.length && page.feed.curves")

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def ask(self, expression):
        return self.browser.execute_async_script(_ASK % expression)

    def until(self, expression):
        return wait_for(lambda: self.ask(expression), expression, 30)

    def says(self, name, text):
        wait_for(lambda: text in self[name].text, f"{text!r} in {name}", 30)

    def select(self, node):
        Select(self["mote"]).select_by_value(str(node))

    def seek(self, time_s):
        self.ask(f"page.seek({time_s})")
        self.until(f"page.scene.moment.time === {time_s}")

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, name):
        for _ in range(30):
            self.press(Keys.TAB)
            if (focused := self.browser.switch_to.active_element) == self[name]:
                assert focused.value_of_css_property("outline-style") == "solid"
                return
        raise AssertionError(f"Tab does not reach {name}")

    def point_at(self, place):
        left, top = self.ask(f"page.camera.toScreen({place})")
        size = self["map"].size
        return ActionChains(self.browser, duration=20).move_to_element_with_offset(
            self["map"], left - size["width"] / 2, top - size["height"] / 2
        )

    def check_quiet(self):
        """No script failed, the policy blocked nothing, and nothing was asked of another address."""
        assert [
            entry["message"] for entry in self.browser.get_log("browser") if entry["source"] != "network"
        ] == []
        events = [json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance")]
        asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        own = [each["request"]["url"] for each in asked if each["documentURL"] == self.url]
        assert own
        assert all(url.startswith(self.url) for url in own)


def report_text(shell, browser, folder):
    """Write the report of a run, and return the text that the browser shows of it."""
    browser.get((shell.cwd / shell.dowsn("report", folder).stdout.strip()).as_uri())
    return browser.find_element("tag name", "body").text
