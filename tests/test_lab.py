"""The lessons in real JupyterLab, started by `make lab`, in Chromium on a laptop's screen.

MLCM_SCREENSHOTS names a folder for pictures: `make pictures` keeps one of each explorer. With
MLCM_SCREENS=1 it gets the whole screen at every check, and MLCM_THEME=Dark sets that theme.
"""

import json
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from itertools import count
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
TALLEST = 540  # the pane's 650 pixels, less a browser's own bars
CLIPPED = """view => [view, ...view.querySelectorAll(
        'button, label, .lm-TabBar-tabLabel, .widget-html-content, .widget-tab-contents')]
    .filter(part => part.clientWidth && part.scrollWidth > part.clientWidth + 1)
    .map(part => part.innerText)"""
expect.set_options(timeout=60_000)


class Lab:
    def __init__(self, folder, url, token):
        self.folder, self.url, self.token, self.checks = folder, url, token, count()

    def request(self, path, method="GET"):
        headers = {"Authorization": f"token {self.token}"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(
            urllib.request.Request(f"{self.url}/api/{path}", None, headers, method=method),
            timeout=30,
        ) as reply:
            return json.loads(reply.read() or "null")

    def enter(self, browser):
        self.page = browser.new_page(viewport={"width": 1366, "height": 768})
        self.page.goto(f"{self.url}/?token={self.token}")
        self.page.get_by_text("| Idle").wait_for(timeout=90_000)
        (self.kernel,) = (kernel["id"] for kernel in self.request("kernels"))
        self.view = self.page.locator(".mlcm:visible")
        self.state = self.view.locator(".mlcm-state:visible").first

    def command(self, name, **arguments):
        script = "async ([name, given]) => { await jupyterapp.commands.execute(name, given) }"
        self.page.evaluate(script, [name, arguments])

    def show(self, name):
        """Open a lesson. To save time they share a kernel; under nbval each has its own."""
        # Otherwise the next notebook would fetch all of this one's widgets.
        self.page.evaluate(
            "code => jupyterapp.shell.currentWidget.sessionContext.session.kernel"
            ".requestExecute({code}).done.then(() => 0)",
            "import ipywidgets; ipywidgets.Widget.close_all()",
        )
        self.command("docmanager:save")
        self.command("application:close-all")
        path = f"notebooks/explore/{name}.ipynb"
        self.command("docmanager:open", path=path, kernel={"id": self.kernel})
        self.page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.ready")

    def open(self, name):
        self.show(name)
        self.run()

    def run(self):
        self.command("notebook:run-all-cells")  # returns when all have run
        expect(self.view).to_be_in_viewport(ratio=0.99)
        expect(
            self.page.locator("[data-mime-type='application/vnd.jupyter.stderr']")
        ).to_have_count(0)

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

    def tab(self, title):
        self.view.locator(".lm-TabBar-tab", has_text=title).click()

    def keep_screen(self):
        if os.environ.get("MLCM_SCREENS") and (folder := os.environ.get("MLCM_SCREENSHOTS")):
            self.page.screenshot(path=Path(folder, f"{next(self.checks):02}.png"))

    def fits(self, picture=None):
        """The whole explorer fits the screen, beside the file browser, with no label cut off."""
        expect(self.view.locator(".mlcm-busy, .mlcm-error")).to_have_count(0)
        if folder := os.environ.get("MLCM_SCREENSHOTS"):
            self.view.scroll_into_view_if_needed()
            self.keep_screen()
            if picture:
                self.view.screenshot(path=Path(folder, f"{picture}.png"))
        assert self.view.bounding_box()["height"] <= TALLEST
        assert self.view.evaluate(CLIPPED) == []


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    folder = shutil.copytree(
        ROOT / "notebooks/explore",
        home / "root/notebooks/explore",
        ignore=shutil.ignore_patterns("my-cohort"),
    )
    for plugin, values in {
        "themes": {"theme": f"JupyterLab {os.environ.get('MLCM_THEME', 'Light')}"},
        "notification": {"fetchNews": "false", "checkForUpdates": False},
    }.items():
        settings = home / "config/lab/user-settings/@jupyterlab/apputils-extension"
        settings.mkdir(parents=True, exist_ok=True)
        (settings / f"{plugin}.jupyterlab-settings").write_text(json.dumps(values), "utf-8")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    options = f"""--no-browser --ip=127.0.0.1 --port={port} --ServerApp.port_retries=0
        --IdentityProvider.token={token} --LabApp.expose_app_in_browser=True --LabApp.news_url=None
        --LabApp.extension_manager=readonly --ServerApp.root_dir='{home / "root"}'
        --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate""".replace("\n", "")
    places = {
        f"JUPYTER_{name.upper()}_DIR": str(home / name) for name in ("config", "data", "runtime")
    }
    # This interpreter's environment, as it is.
    command = ["make", "lab", "-o", ".venv/.ready", f"BIN={Path(sys.executable).parent}"]
    with (home / "server.log").open("w", encoding="utf-8") as log:
        server = subprocess.Popen(
            [*command, f"ARGS={options}"],
            cwd=ROOT,
            env=os.environ | places,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=BROWSER,
                args=["--disable-gpu", "--disable-quic"],
                ignore_default_args=["--hide-scrollbars"],
            )
            lab = Lab(folder, f"http://127.0.0.1:{port}", token)
            for _ in range(240):
                try:
                    lab.request("status")
                    break
                except OSError:
                    assert server.poll() is None, (home / "server.log").read_text(encoding="utf-8")
                    time.sleep(0.25)
            lab.enter(browser)
            yield lab
            browser.close()
            lab.request("shutdown", "POST")
            server.wait(30)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGTERM)


def test_the_course_opens_at_its_start_and_mistakes_change_the_report(lab):
    expect(lab.page.get_by_role("heading", name="MLCM in an hour")).to_be_visible()
    phases = lab.page.get_by_alt_text("five phases")
    expect(phases).to_have_js_property("naturalWidth", 900)
    lab.keep_screen()
    lab.show("preferences")
    lab.page.get_by_text("This is only a picture").scroll_into_view_if_needed()
    expect(lab.page.locator(".jp-RenderedImage img")).to_be_visible()
    lab.keep_screen()
    lab.run()
    expect(lab.page.get_by_text("This is only a picture")).to_have_count(0)
    expect(lab.state).to_contain_text("reports 25 courses")
    expect(lab.view.locator("[title=centre]")).to_have_count(2)
    lab.slide("Noise on values", 10)  # a picture must not give its lesson's prediction away
    expect(lab.state).not_to_contain_text("reports 25 courses")
    lab.fits("preferences")
    lab.click("The paper's mistakes")
    expect(lab.state).to_contain_text(re.compile("reports 1[23] courses"))
    lab.fits()
    lab.slide("Forgets values", 1)
    expect(lab.state).to_contain_text(re.compile(r"reports 0 courses.*She loses 100\.0%"))
    expect(lab.page.locator(".jp-InputPlaceholder:visible", has_text="Solution")).to_have_count(2)


def test_demand_responds_to_the_readers_prices(lab):
    lab.open("prices")
    expect(lab.state).to_contain_text("Clearing error: 2.0")
    lab.slide("A", 0.9)
    expect(lab.view.locator(".mlcm-purse[title='0.90']")).to_have_count(3)
    lab.slide("A", 1.02)
    expect(lab.state).to_contain_text("The market clears!")
    lab.fits()
    lab.choose("Case", "A small school")
    lab.slide("Game Theory (GT)", 0.6)
    lab.slide("Market Design (MD)", 0.6)
    expect(lab.view.locator("b.mlcm-chip").first).to_be_visible()
    lab.fits()
    lab.click("All prices to 0")
    lab.click("Follow the excess demand")
    expect(lab.state).to_contain_text(re.compile(r"error: 9\.7.* took 6 steps"))
    lab.view.get_by_role("button", name="Follow the excess").click(click_count=7)
    expect(lab.state).to_contain_text("error: 2.6")
    expect(lab.view.locator(".axis.x text").last).to_have_text("8")
    lab.fits("prices")


def test_a_unit_is_set_by_hand_and_a_network_trained(lab):
    lab.open("mvnn")
    lab.slide("Bias", -0.3)
    expect(lab.state).to_contain_text("The pair is worth 40 and its parts 10: complements.")
    lab.fits()
    lab.tab("Training")
    lab.view.get_by_role("button", name="Train on").click(click_count=3)
    expect(lab.state).to_contain_text("epoch 100 of 100")
    lab.fits("mvnn")
    lab.click("Train on")
    expect(lab.state).to_contain_text("Answer 1: she prefers {B, C} to {B, D}.")
    lab.fits()


def test_obis_steps_by_line_and_by_answer_plays_and_compares(lab):
    def press(label, times):
        button = lab.view.get_by_role("button", name=label)
        button.evaluate("(button, times) => { while (times--) button.click() }", times)

    lab.open("obis")
    expect(lab.view.get_by_role("button", name="Back")).to_be_disabled()
    press("Next line", 8)
    expect(lab.state).to_contain_text("Line 9. x becomes rung 1.")
    expect(lab.view.locator(".obis-listing .mlcm-live")).to_contain_text(["insert x into S"])
    press("Step", 2)
    expect(lab.state).to_contain_text("one answer orders 2 pairs")
    expect(lab.view.locator(".obis-rung.obis-live")).to_have_text(["Biology Drama110"])
    lab.fits()
    lab.tab("Side by side")
    expect(lab.view.locator(".mlcm-state:visible")).to_contain_text(
        ["OBIS. Answers: 3. Ordered pairs: 5.", "naive. Answers: 3. Ordered pairs: 4."]
    )
    lab.click("Back")
    expect(lab.state).to_contain_text("Answers: 2.")
    lab.view.locator(".widget-play button").first.click()
    expect(lab.state).to_contain_text(re.compile("Answers: [3-9]"))
    lab.choose("Case", "A simulated student")
    expect(lab.state).to_contain_text("Answers: 0.")
    for steps, total, picture in ((15, 15, "obis"), (26, 41, None)):
        press("Step", steps)
        expect(lab.state).to_contain_text(f"Answers: {total}.")
        lab.fits()
        lab.tab("Ladder")
        expect(lab.view.locator("tr", has_text="Answers")).to_contain_text(str(total))
        lab.fits(picture)
        lab.tab("Side by side")
    for title, content in (("Timetables", ".mlcm-week"), ("Progress", "svg")):
        lab.tab(title)
        expect(lab.view.locator(f"{content}:visible").first).to_be_visible()
        lab.fits()
    lab.tab("Values")
    lab.choose("Beside it", "Bayes (ours)")
    expect(lab.view.locator(".ci")).to_have_count(25)
    lab.fits()


def test_a_students_answers_are_saved_once_and_survive_a_restart(lab):
    folder = open_practice_cohort(lab.folder / "my-cohort")
    lab.open("student")
    for side in "AB":
        card = lab.view.locator(f".mlcm-{side}").bounding_box()
        button = lab.view.get_by_role("button", name=f"I prefer {side}").bounding_box()
        assert card["x"] < button["x"] + button["width"] / 2 < card["x"] + card["width"]
    # Five clicks arrive before the page has changed: they answer one question.
    lab.view.get_by_role("button", name="I prefer A").evaluate(
        "b => { for (let n = 0; n < 5; n++) b.click() }"
    )
    expect(lab.state).to_contain_text("Question 2")
    expect(lab.view.locator(".mlcm-news")).to_contain_text("Your last answer: ")
    assert lab.view.locator(".mlcm-news").evaluate("box => box.scrollHeight <= box.clientHeight")
    second = sorted(lab.view.locator(".mlcm-B .mlcm-chip").all_inner_texts())
    lab.click("I prefer B")
    expect(lab.state).to_contain_text("Question 3")
    assert [list(a.preferred) for a in read_cohort(folder).answers["You"][1:]] == [second]
    lab.fits("student")
    lab.choose("Ask me about", "Data Science")
    expect(lab.view.locator(".mlcm-A")).to_contain_text("Data Science")
    lab.fits()

    for table in folder.glob("*.csv"):
        table.write_text(
            table.read_text(encoding="utf-8").replace("Art & Design", TRICKY), encoding="utf-8"
        )
    lab.open("student")
    expect(lab.state).to_contain_text("Question 3")
    lab.tab("Your report")
    lab.fits()
    box = lab.view.locator(".widget-tab-contents .widget-hbox .widget-hbox", has_text=TRICKY)
    box.locator("input").fill("100")
    box.locator("input").press("Enter")
    lab.click("Save my report")
    expect(lab.view.locator("tr", has_text="your report alone")).to_contain_text(TRICKY)
    expect(lab.view.locator("b", has_text="Art & Design")).to_have_count(0)
    lab.click("Revert to my report")
    expect(lab.view.get_by_role("button", name="Keep them")).to_be_visible()
    lab.fits()
    lab.click("Delete")
    expect(lab.view.get_by_role("button", name="Undo")).to_be_disabled()
    assert "You" not in read_cohort(folder).answers

    lab.tab("Your report")
    amount = lab.view.locator("input[min='-200']").first
    amount.fill("30")
    amount.press("Enter")
    lab.click("Save my report")
    expect(lab.view.get_by_role("alert")).to_have_text("the adjustment of 30 needs two courses")


def test_the_market_is_replayed_repaired_and_changed(lab):
    lab.open("market")
    expect(lab.state).to_contain_text(re.compile("Step 0 of .* too many: [1-9]"))
    axes = lab.view.locator(".axis.y text")
    ticks = axes.all_text_contents()
    lab.view.locator(".widget-play button").first.click()
    expect(lab.state).not_to_contain_text("Step 0 of")
    lab.view.locator(".widget-play button").first.click()
    lab.slide("Step", 5)
    expect(lab.state).to_contain_text("Step 5 of")
    assert axes.all_text_contents() == ticks != []
    lab.fits("market")
    lab.click("Stage 2")
    expect(lab.state).to_contain_text(re.compile("After Stage 2.* too many: 0"))
    lab.fits()
    lab.tab("Who gains")
    expect(lab.state).to_contain_text("minus CM's: +")
    lab.fits()
    lab.tab("One student")
    lab.click("Who does worst?")
    expect(lab.state).to_contain_text("points under MLCM: her model")
    lab.fits()
    lab.tab("Audit")
    expect(lab.view.locator("tr", has_text="No contested envy")).to_contain_text("lower budget")
    lab.fits()
    lab.tab("Who gains")
    lab.slide("Mistakes γ", 0)
    expect(lab.view.locator(".mlcm-busy")).to_be_visible()
    expect(lab.state).to_contain_text("imperfect copy")
    lab.fits()
