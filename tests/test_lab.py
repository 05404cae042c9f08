"""The explorers in real JupyterLab, driven by headless Chromium.

Set MLCM_SCREENSHOTS to a folder to keep a picture of each, and MLCM_THEME=Dark for that theme.
"""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from conftest import ROOT
from mlcm_core import read_cohort
from mlcm_core.widgets._report_form import open_practice_cohort

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(
    not BROWSER and not os.environ.get("MLCM_REQUIRE_BROWSER"), reason="Chromium is not on the PATH"
)
TRICKY = "<b>Art & Design</b>"
expect.set_options(timeout=60_000)


class Lab:
    def __init__(self, folder, url, token, browser):
        self.folder, self.url, self.token, self.browser = folder, url, token, browser

    def request(self, path, method="GET"):
        headers = {"Authorization": f"token {self.token}"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(
            urllib.request.Request(f"{self.url}/api/{path}", None, headers, method=method),
            timeout=30,
        ) as reply:
            return json.loads(reply.read() or "null")

    def open(self, name):
        """A notebook in a new kernel, with all cells run."""
        self.close()
        self.page = page = self.browser.new_page(viewport={"width": 1366, "height": 1700})
        page.goto(
            f"{self.url}/lab/workspaces/{secrets.token_hex(4)}/tree/{name}.ipynb?token={self.token}"
        )
        page.get_by_text("| Idle").wait_for(timeout=90_000)
        for command in ("application:toggle-left-area", "notebook:run-all-cells"):
            page.evaluate("command => { jupyterapp.commands.execute(command) }", command)
        self.view = page.locator(".mlcm")
        self.state = self.view.locator(".mlcm-state").first
        self.state.wait_for(timeout=180_000)

    def close(self):
        for context in self.browser.contexts:
            context.close()
        for session in self.request("sessions"):
            self.request(f"sessions/{session['id']}", "DELETE")

    def click(self, label):
        self.view.get_by_role("button", name=label, exact=True).click()

    def control(self, label):
        return self.view.locator(
            ".widget-inline-hbox", has=self.page.get_by_text(label, exact=True)
        )

    def choose(self, label, option):
        self.control(label).locator("select").select_option(label=option)

    def slide(self, label, value):
        readout = self.control(label).locator(".widget-readout")
        readout.fill(str(value))
        readout.press("Enter")

    def picture(self, name):
        expect(self.view.locator(".mlcm-busy, .mlcm-error")).to_have_count(0)
        assert self.view.evaluate("view => view.scrollWidth <= view.clientWidth + 1")
        if folder := os.environ.get("MLCM_SCREENSHOTS"):
            self.view.screenshot(path=Path(folder, f"{name}.png"))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    folder = shutil.copytree(
        ROOT / "notebooks/explore", home / "explore", ignore=shutil.ignore_patterns("my-cohort")
    )
    for plugin, values in {
        "apputils-extension/themes": {
            "theme": f"JupyterLab {os.environ.get('MLCM_THEME', 'Light')}"
        },
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
        "notebook-extension/tracker": {"windowingMode": "none"},
    }.items():
        path = home / f"config/lab/user-settings/@jupyterlab/{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values), encoding="utf-8")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    options = f"""--no-browser --allow-root --ip=127.0.0.1 --port={port} --ServerApp.port_retries=0
        --IdentityProvider.token={token} --LabApp.expose_app_in_browser=True --LabApp.news_url=None
        --LabApp.extension_manager=readonly
        --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"""
    places = {
        f"JUPYTER_{name.upper()}_DIR": str(home / name) for name in ("config", "data", "runtime")
    }
    with (home / "server.log").open("w", encoding="utf-8") as log:
        command = [sys.executable, "-m", "jupyterlab", *options.split()]
        server = subprocess.Popen(
            command, cwd=folder, env=os.environ | places, stdout=log, stderr=log
        )
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=BROWSER, args=["--disable-gpu", "--disable-quic"]
            )
            lab = Lab(folder, f"http://127.0.0.1:{port}", token, browser)
            for _ in range(240):
                try:
                    lab.request("status")
                    break
                except OSError:
                    assert server.poll() is None, (home / "server.log").read_text(encoding="utf-8")
                    time.sleep(0.25)
            yield lab
            lab.close()
    finally:
        server.terminate()
        server.wait(30)


def test_obis_steps_back_plays_and_compares(lab):
    lab.open("obis")
    expect(lab.state).to_contain_text("Answers: 0. Ordered pairs: 0. Best schedule so far: {2, 4}")
    lab.view.get_by_role("button", name="Step").click(click_count=3)
    expect(lab.state).to_contain_text("Answers: 3. Ordered pairs: 5. Best schedule so far: {1, 3}")
    expect(lab.view.locator(".mlcm-live")).to_have_text(["{2, 4}110← B"])
    expect(lab.view).to_contain_text("{1, 3} ≻ {2, 3}")
    lab.click("Back")
    expect(lab.state).to_contain_text("Answers: 2.")
    lab.click("Reset")
    expect(lab.state).to_contain_text("Answers: 0.")
    lab.view.locator(".widget-play button").first.click()
    expect(lab.state).to_contain_text(re.compile("Answers: [2-9]"))
    lab.choose("Case", "A simulated student")
    expect(lab.state).to_contain_text(re.compile("Answers: 0.*{C"))
    lab.view.get_by_role("button", name="Step").click(click_count=6)
    expect(lab.state).to_contain_text("Answers: 6.")
    lab.picture("obis")
    lab.choose("Beside it", "Bayes (ours)")
    expect(lab.view.locator(".mlcm-band")).to_have_count(25)
    lab.view.get_by_role("button", name="Step").click(click_count=2)
    expect(lab.view.locator(".mlcm-state")).to_contain_text(
        ["OBIS. Answers: 2.", "Bayes (ours). Answers: 2."]
    )
    lab.picture("obis_beside")


def test_a_students_answers_are_saved_once_and_survive_a_restart(lab):
    folder = open_practice_cohort(lab.folder / "my-cohort")
    lab.open("student")
    expect(lab.view).to_contain_text("Answering is expected to add")
    # Five clicks arrive before the page has changed: they answer one question.
    lab.view.get_by_role("button", name="I prefer A").evaluate(
        "b => { for (let n = 0; n < 5; n++) b.click() }"
    )
    expect(lab.state).to_contain_text("Question 2")
    expect(lab.view.locator(".mlcm-news")).to_contain_text(
        "That surprised the model: it now values"
    )
    second = lab.view.locator(".mlcm-B h4").inner_text()
    lab.click("I prefer B")
    expect(lab.state).to_contain_text("Question 3")
    answers = read_cohort(folder).answers["You"]
    assert len(answers) == 2
    assert second == "B: {" + ", ".join(answers[1].preferred) + "}"
    lab.picture("student")

    for table in folder.glob("*.csv"):
        table.write_text(
            table.read_text(encoding="utf-8").replace("Art & Design", TRICKY), encoding="utf-8"
        )
    lab.open("student")
    expect(lab.state).to_contain_text("Question 3")
    box = lab.view.locator(".widget-hbox .widget-hbox", has_text=TRICKY).locator("input")
    box.fill("100")
    box.press("Enter")
    lab.click("Save my report")
    expect(lab.view.locator("tr", has_text="your report alone")).to_contain_text(TRICKY)
    expect(lab.view.locator("b", has_text="Art & Design")).to_have_count(0)
    lab.click("Undo")
    expect(lab.state).to_contain_text("Question 2")
    lab.click("Stop")
    expect(lab.view.get_by_role("button", name="I prefer A")).to_have_count(0)
    lab.click("Revert to my report")
    expect(lab.view).to_contain_text("your report and 0 answers")
    assert "You" not in read_cohort(folder).answers

    amount = lab.view.locator("input[min='-200']").first
    amount.fill("30")
    amount.press("Enter")
    lab.click("Save my report")
    expect(lab.view.get_by_role("alert")).to_have_text("the adjustment of 30 needs two courses")


def test_the_market_can_be_scrubbed_and_changed(lab):
    lab.open("market")
    expect(lab.state).to_contain_text("Clearing error: 0.0")
    expect(lab.view.locator("td", has_text="passed")).to_have_count(5)
    lab.slide("Step", 5)
    expect(lab.state).to_contain_text(re.compile("Step 5 of .* too many: [1-9]"))
    lab.picture("market")
    lab.click("Stage 2")
    expect(lab.state).to_contain_text(re.compile("After Stage 2.* too many: 0"))
    row = lab.view.locator("tr", has_text="MLCM").first
    before = row.inner_text()
    lab.slide("Mistakes γ", 1.5)
    expect(lab.view.locator(".mlcm-busy")).to_be_visible()
    expect(row).not_to_have_text(before, use_inner_text=True)
    lab.slide("Queries", 0)
    expect(row.locator("td").nth(3)).to_have_text("0")


def test_mistakes_change_the_report(lab):
    lab.open("preferences")
    expect(lab.state).to_contain_text("reports 25 courses")
    expect(lab.view.locator("[title=centre]")).to_have_count(2)
    lab.click("The paper's mistakes")
    expect(lab.state).to_contain_text(re.compile("reports 1[23] courses"))
    lab.picture("preferences")
    lab.slide("Forgets values", 1)
    expect(lab.state).to_contain_text(re.compile(r"reports 0 courses.*She loses 100\.0%"))
