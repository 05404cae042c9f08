"""The README and the manual: their links, their terms, and the examples in their prose."""

import math
import re

import numpy as np
import pytest

from conftest import ROOT
from mlcm_core import Cohort, Course, Report, Student, mlcm
from mlcm_core.demand import list_schedules
from mlcm_core.simulation import Setting, simulate

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ABBREVIATIONS = {
    "OBIS": "online binary insertion sort",
    "CQ": "comparison query",
    "MVNN": "monotone-value neural network",
    "MIP": "mixed integer program",
    "RSD": "random serial dictatorship",
    "CM": "course match",
}


def text_of(path):
    return path.read_text(encoding="utf-8")


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_of_the_manual_and_into_it_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((.*?)\)", text_of(page))]
    for notebook in ROOT.glob("notebooks/**/*.ipynb"):
        if ".ipynb_checkpoints" not in notebook.parts:
            found = re.findall(r"\]\(([./]+docs/.*?)\)", text_of(notebook))
            links += [(notebook, link) for link in found]
    local = [(page, link) for page, link in links if not link.startswith("https:")]
    assert len(local) > 100
    broken = []
    for page, link in local:
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target)
        ):
            broken.append((page.name, link))
    assert not broken


def test_the_readme_leads_to_every_page():
    assert {page.name for page in PAGES[1:]} <= set(
        re.findall(r"docs/([\w-]+\.md)", text_of(PAGES[0]))
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_spells_out_the_abbreviations_that_it_uses(page):
    text = " ".join(text_of(page).split())
    used = [short for short in ABBREVIATIONS if re.search(rf"\b{short}s?\b", text)]
    assert not [short for short in used if ABBREVIATIONS[short] not in text.lower()]


def test_the_benchmarks_that_the_manual_names_exist():
    manual = " ".join(map(text_of, PAGES))
    named = {*re.findall(r"bench ARGS=(\w+)", manual), *re.findall(r"benchmark `(\w+)`", manual)}
    for table in re.findall(r"\| Benchmark \|.*?\n\n", manual, re.DOTALL):
        named |= set(re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE))
    assert len(named) > 10
    assert named <= set(re.findall(r"\w\.(\w+)[,)]", text_of(ROOT / "benchmarks/run.py")))


def test_timetables_leave_about_15_000_of_68_406_schedules():
    rules = [simulate(Setting(students=2), seed).cohort.rules[0] for seed in range(40)]
    counts = [len(list_schedules(own.catalogue, own.max_courses)) for own in rules]
    assert sum(math.comb(25, size) for size in range(6)) == 68_406
    assert np.mean(counts) == pytest.approx(15_000, rel=0.1)


def test_the_bayesian_strategy_asks_what_its_page_says():
    courses = [Course(name, 1) for name in ("Art", "Finance", "Law")]
    cohort = Cohort(courses, [Student("S", 2)], {"S": Report({"Finance": 100, "Law": 30})})
    asked = []

    def ask(student, a, b):
        asked.append({a, b})
        return True

    mlcm(cohort, ask, queries=1, strategy="bayes")
    assert asked == [{("Finance", "Law"), ("Art", "Finance")}]
