"""The report's article: its sentences follow from the tables, in every state of a study."""

import re
import shutil
from collections import Counter

import pandas as pd
import pytest
from markupsafe import Markup

from conftest import ROOT
from mlcm_core.study._claims import VERDICTS
from mlcm_core.study._markets import Markets
from mlcm_core.study.exhibits import _index
from mlcm_core.study.exhibits._index import findings, write_index
from mlcm_core.study.exhibits._numbers import ticks

FULL = ROOT / "figures/full"
PAGES = ("index.html", "claims.html", "exhibits.html", "experiments.html")


@pytest.fixture
def folder(tmp_path):
    """The stored study's tables and listings."""
    skipped = shutil.ignore_patterns("*.png", "*.pdf", "*.tex", "*.html", "notebooks")
    return shutil.copytree(FULL, tmp_path / "figures/full", ignore=skipped)


def edit(folder, table, where, **cells):
    frame = pd.read_csv(folder / f"{table}.csv", dtype=str, keep_default_na=False)
    rows = frame.eval(where)
    assert rows.any()
    for column, value in cells.items():
        frame.loc[rows, column] = str(value)
    frame.to_csv(folder / f"{table}.csv", index=False)


def measure(folder, name, value, verdict, half=0.5):
    cells = {"Value": value, "Low": value - half, "High": value + half, "Verdict": verdict}
    edit(folder, "claims", f"Id == '{name}'", **cells)


def keep_only(folder, *notebooks):
    for path in folder.glob(".parts/*.json"):
        if path.stem not in notebooks:
            path.unlink()
    if "welfare" not in notebooks:
        (folder / "welfare.csv").unlink()


def words(html):
    html = re.sub(r"<style>.*?</style>", "", html, flags=re.DOTALL)
    html = re.sub(r"</(p|h\d|td|th|li|span|summary|figcaption|title)>|<br>", " ", html)
    return Markup(html).striptags()


def article(folder, scale="full", **options):
    """The article's text, which must be well formed whatever it says, as must every link."""
    write_index(folder, scale, **options)
    pages = {name: (folder / name).read_text("utf-8") for name in PAGES}
    ids = {name: Counter(re.findall(r' id="(.*?)"', page)) for name, page in pages.items()}
    for name, page in pages.items():
        assert max(ids[name].values(), default=1) == 1, ids[name].most_common(1)
        for file, anchor in re.findall(r'href="(\w+\.html)?#(.*?)"', page):
            assert anchor in ids[file or name], (name, anchor)
    text = words(pages["index.html"])
    assert not re.search(r"[a-z)%][.,:][A-Z]|\w [.,](?!\d)|\b(nan|inf)\b|None[.,%)]", text)
    return text


def test_the_first_screen_gives_the_stored_findings_and_their_limits(folder):
    first, _, rest = article(folder).partition("Contents:")
    claims = pd.read_csv(folder / "claims.csv", index_col="Id")
    for part in (
        "online binary insertion sort (OBIS)",
        "version 3",
        "The main result reproduces.",
        f"by {claims.Value.ten_average:.1f}% (paper: 10.5%)",
        f"by {claims.Value.ten_minimum:.1f}% (paper: 25.8%)",
        "OBIS itself scores as in the paper",
        "another reading of its training gives",
        "naive queries beat OBIS, both on average and for the worst-off student",
        "MLCM code was not available to us, and they have not been contacted",
    ):
        assert part in first
    for part in ("Why naive queries win", "MLCM works, in simulation", "case for OBIS does not"):
        assert part in rest
    assert f"Of the {len(claims)} claims" in findings(folder, "full")[-1]
    assert findings(folder, "full")[0] in first


def test_each_main_claim_has_its_weakest_verdict_a_paragraph_and_a_picture(folder):
    measure(folder, "least_gain_minimum", 3, "direction only")
    article(folder)
    page = (folder / "index.html").read_text("utf-8")
    sections = re.findall(r'<section class="claim".*?</section>', page, re.DOTALL)
    assert len(sections) == 8
    for section in sections:
        verdict, *parts = re.findall(r'class="verdict \w+">(.*?)<', section)
        assert verdict.lower() in VERDICTS
        assert verdict in parts
        assert "<p>" in section
        assert 'class="dot"' in section
    assert "Direction only" in sections[0].partition("<p>")[0]


@pytest.mark.parametrize(
    ("average", "minimum", "verdict", "said"),
    [
        (0.9, 5.9, "reproduced", ["OBIS beats naive queries, both", "OBIS earns its place"]),
        (-2, 5.9, "not reproduced", ["on average, but OBIS beats naive", "case for OBIS is open"]),
        (0.1, -0.1, "too few runs to tell", ["are too close to call", "case for OBIS is open"]),
    ],
)
def test_the_story_of_obis_follows_the_numbers(folder, average, minimum, verdict, said):
    for name, lead in (("average", average), ("minimum", minimum)):
        measure(folder, f"over_naive_{name}", lead, verdict)
    measure(folder, "naive_minimum", 4.8, "reproduced")
    text = article(folder)
    assert [part for part in said if part not in text] == []
    for part in ("beat OBIS, both", "weak naive baseline", "case for OBIS does not", "should try"):
        assert part not in text
    assert ("Why naive queries win" in text) == (average < -1)


@pytest.mark.parametrize(
    ("naive", "lead", "said", "unsaid"),
    [
        (11, -2, ["more schedules", "is better under", "agree on the winner"], "disagree on"),
        (5, 2, ["is worse under", "disagree on the winner"], "more schedules"),
    ],
)
def test_the_explanation_follows_its_evidence(folder, naive, lead, said, unsaid):
    columns = ("Schedules shown", "Best shown (%)", "Ordered pairs", "Inferred pairs: average")
    leads = {"Lead average": [lead], "Lead minimum": [lead]}
    tables = {
        "coverage": {"Strategy": ["OBIS", "naive"], **{name: [7, naive] for name in columns}},
        "annotated": {"Source": "the annotated notebook", "Runs": 40, **leads},
        "variants": {"Popular": 9, "Variant": "naive asks only five queries", **leads},
    }
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"causes_{name}.csv", index=False)
    text = article(folder)
    assert [part for part in said if part not in text] == []
    assert unsaid not in text


@pytest.mark.parametrize(
    ("gain", "verdict", "said"),
    [
        (-3, "not reproduced", ["result does not reproduce", "lower students'", "does not work"]),
        (0.2, "too few runs to tell", ["cannot tell from zero", "do not show that MLCM works"]),
    ],
)
def test_without_a_gain_the_article_claims_none(folder, gain, verdict, said):
    for name in ("ten_average", "ten_minimum", "least_gain_average", "every_gamma_average"):
        measure(folder, name, gain, verdict)
    text = article(folder)
    assert [part for part in said if part not in text] == []
    for part in ("result reproduces", "MLCM works,", "win back", "rise in all six", "stays ahead"):
        assert part not in text
    assert "OBIS itself" not in text
    assert ("Further main claims" in text) == (verdict == "not reproduced")


def test_a_miss_is_called_stronger_only_if_all_its_missed_parts_are(folder):
    edit(folder, "claims", "Id != ''", Verdict="reproduced")
    edit(folder, "claims", "Id == 'first_cm'", Verdict="direction only", Effect="stronger")
    assert "Direction only stronger here than printed" in article(folder)
    edit(folder, "claims", "Id == 'last_gain'", Verdict="direction only", Effect="weaker")
    assert "stronger here than printed" not in article(folder)


def test_every_failure_is_in_the_article_and_every_claim_in_its_appendix(folder):
    measure(folder, "more_queries", -1, "not reproduced")
    edit(folder, "claims", "Id == 'more_queries'", Claim="<script>")
    failures = article(folder).partition("3. What did not reproduce, and why")[2]
    claims = pd.read_csv(folder / "claims.csv")
    for claim in claims.query("Verdict == 'not reproduced'").Claim:
        assert claim in failures
    page = (folder / "claims.html").read_text("utf-8")
    assert sorted(re.findall('<tr id="(.*?)"', page)) == sorted(claims.Id)
    assert not [name for name in PAGES if "<script" in (folder / name).read_text("utf-8")]


@pytest.fixture
def quick(folder):
    """A study that decides nothing, and agrees with the stored one."""
    same = {"Stored runs, same seeds": 1, "Agrees with them": "identical"}
    edit(folder, "claims", "Id != ''", Verdict="too few runs to tell", **same)
    measure(folder, "over_naive_minimum", 1, "too few runs to tell", half=4)
    return folder


@pytest.mark.parametrize(
    ("differ", "lead"),
    [("Id == 'tukey'", "mostly agree"), ("Place == '§7.2'", "do not agree"), ("", "agree")],
)
def test_a_quick_study_leads_with_its_agreement(quick, differ, lead):
    if differ:
        edit(quick, "claims", differ, **{"Agrees with them": "no"})
    first, _, rest = article(quick, "quick").partition("What the paper proposes")
    assert f"Your fresh runs {lead} with the stored study." in first
    assert "is no failure" in first
    assert "In the full study the main result reproduces" in rest
    assert "In your fewer runs naive queries beat OBIS on average, and the two are too" in rest
    assert "than Course Match does Reproduced in the full study. Your runs are too few" in rest
    assert findings(quick, "quick")[0].startswith(f"Your fresh runs {lead}")


@pytest.mark.parametrize("installed", [["claims.csv"], []])
def test_a_quick_study_needs_no_stored_exhibits(quick, installed, tmp_path, monkeypatch):
    (stored := tmp_path / "package").mkdir()
    for name in installed:
        shutil.copy(FULL / name, stored)
    monkeypatch.setattr(_index, "resource", lambda _: stored)
    edit(quick, "claims", "Id != ''", **{"Agrees with them": "not comparable"})
    text = article(quick, "quick")
    assert "could not be compared" in text
    assert ("In the full study" in text) == bool(installed)
    assert ("does not reproduce" in text) == bool(installed)


def test_the_headline_shows_as_soon_as_welfare_is_drawn(folder):
    keep_only(folder, "welfare")
    text = article(folder)
    assert re.search(r"raise students' average utility .{,30}% \(paper: 10.5%\)", text)
    assert "In these runs naive queries beat OBIS" in text
    assert "Not yet run: examples" in text
    assert "reproduce" not in text.partition("Contents:")[0]
    assert len(findings(folder, "full")) == 2


def test_one_notebook_alone_gives_its_own_answer(folder):
    keep_only(folder, "bayes")
    assert _index.listing_of(folder, "bayes")["answers"][""] in article(folder)
    assert findings(folder, "full") == []


def test_other_markets_get_no_number_of_the_papers_and_may_leave_a_student_nothing(folder):
    keep_only(folder, "welfare")
    edit(folder, "welfare", "mechanism == 'cm'", minimum=0)
    setting = Markets.of("full", students=50)
    first = article(folder, setting=setting).partition("Contents:")[0]
    assert "of 50 students" in first
    assert re.search(r"worst-off student by [\d.]+ points\.", first)
    assert "paper" not in " ".join(findings(folder, "full", setting))


def test_verdicts_on_other_runs_than_the_welfare_tables_are_left_out(folder):
    edit(folder, "welfare", "runs != ''", runs=100)
    text = article(folder)
    assert "are on other runs" in text
    assert "result reproduces" not in text


def test_a_table_that_the_stored_study_lacks_costs_only_its_passage(folder):
    (folder / "cautious_gains.csv").unlink()
    text = article(folder, newer=["caution"])
    assert "older than these experiments, which are left out: caution" in text
    assert "needs numbers from cautious_gains.csv" in text
    assert "Does lying pay?" in text


def test_a_link_to_an_exhibit_on_the_first_page_leads_on_to_its_appendix(folder):
    article(folder)
    page = (folder / "index.html").read_text("utf-8")
    for file in pd.read_csv(folder / "manifest.csv").file:
        name = file.rpartition(".")[0]
        assert f'id="{name}"><a href="exhibits.html#{name}"' in page


def test_an_axis_covers_its_values_with_round_numbers():
    assert ticks([-2.6, 0, 5.9, None, float("inf")]) == [-4, -2, 0, 2, 4, 6]
    assert ticks([100, 100]) == [100, 100.2]
