"""The committed results at the paper's sample sizes."""

import json
import re
import runpy
import shutil
from contextlib import suppress
from fnmatch import fnmatch

import nbformat
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from quote_results import PAGES, quoting

from conftest import ROOT
from mlcm_core.study import SETTING, Exhibits, Study, published
from mlcm_core.study._notebooks import paper_notebooks
from mlcm_core.study.exhibits._index import write_index
from mlcm_core.study.runs._archive import NewExperiment
from mlcm_core.study.runs._pack import load_pack

FIGURES = ROOT / "figures/full"


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "data/full", tmp_path / "data/full")
    return tmp_path


def test_every_notebook_draws_the_stored_study_whatever_the_code_is_now(copy, monkeypatch):
    monkeypatch.setattr(Exhibits, "figure", lambda *_, **__: None)  # the smoke study saves them
    for name, path in sorted(paper_notebooks().items(), key=lambda item: item[0] == "claims"):
        cells = [c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code"]
        cells.insert(1, f"scale, out, mode = 'full', {str(copy)!r}, 'draw'")
        (script := copy / f"{name}.py").write_text("\n".join(cells), encoding="utf-8")
        with suppress(NewExperiment):
            runpy.run_path(script, run_name="__main__")
    drawn = copy / "figures/full"
    for name in ("welfare.csv", "claims.csv"):
        assert_frame_equal(pd.read_csv(drawn / name), pd.read_csv(FIGURES / name))
    decisions = pd.read_csv(drawn / "tukey_decisions.csv")["Same decision"].sum()
    share = pd.read_csv(drawn / "claims.csv", index_col="Id").Value["tukey"]
    assert share == pytest.approx(100 * decisions / len(published("tukey")), abs=0.01)
    write_index(drawn, "full")
    commit = json.loads((copy / "data/full/study.json").read_bytes())["commit"]
    for folder in (drawn, FIGURES):
        assert f"commit {commit}" in (folder / "index.html").read_text(encoding="utf-8")


def test_every_stored_run_is_intact_and_all_fit_in_25_megabytes():
    packs = list(ROOT.glob("data/full/*/*.parquet"))
    assert 0 < sum(path.stat().st_size for path in packs) < 25e6
    for path in packs:
        assert set(load_pack(path)) == set(pd.read_parquet(path)["_run"]), path


def test_welfare_is_at_the_papers_sample_size_and_close_to_its_tables():
    row = [*SETTING, "mechanism", "strategy", "queries"]
    ours = pd.read_csv(FIGURES / "welfare.csv").fillna({"strategy": "", "queries": 0})
    both = ours.merge(published("welfare"), on=row, suffixes=("", "_paper"))
    gaps = both.average - both.average_paper
    assert both.runs.tolist() == [500] * len(published("welfare"))
    assert gaps[both.queries == 0].abs().max() <= 1.5
    assert gaps[both.strategy == "obis"].min() >= -1


def test_the_readmes_table_quotes_the_exhibits():
    tables = ("tab_welfare_results_sr_1-25_pop_9.csv", "bayes_table.csv", "bayes_history.csv")
    tables += ("rounds_history.csv",)
    drawn = [
        pd.DataFrame({m: own[m] + " ± " + own[f"{m} ±"] for m in ("Average", "Minimum")})
        for own in (pd.read_csv(FIGURES / name, dtype=str) for name in tables)
    ]
    rows = re.findall(
        r"\| ([\d.]+ ± [\d.]+) \|(?: [\d.]+ \|)? ([\d.]+ ± [\d.]+) \|",
        (ROOT / "README.md").read_text("utf-8"),
    )
    assert len(rows) == 8
    assert set(rows) <= set(pd.concat(drawn).itertuples(index=False, name=None))


@pytest.mark.parametrize("page", PAGES)
def test_the_docs_quote_the_stored_study(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    assert "<!-- end -->" in text
    assert text == quoting(page), "run tests/quote_results.py"


def test_a_quick_study_finds_the_stored_runs_of_its_own_seeds(copy):
    def guarantees(noise, seed):
        return {"epsilon": -1.0}

    study = Study("guarantees", "quick", copy, jobs=1)
    assert study.stored("guarantees", "guarantees") is None
    study.run(guarantees, [{"noise": 2.0}], [3, 4])
    stored = study.stored("guarantees", "guarantees")
    assert stored.seed.tolist() == [3, 4]
    assert (stored.epsilon > 0).all()
    study.run(guarantees, [{"noise": 2.0}], [3, 99_999])
    assert study.stored("guarantees", "guarantees") is None


def test_the_manual_leads_to_every_exhibit():
    manual = (ROOT / "docs/reproducing.md").read_text("utf-8")
    manifest = pd.read_csv(FIGURES / "manifest.csv")
    assert set(manifest.label) == set(published("exhibits").label)
    for row in manifest.itertuples():
        name = re.fullmatch(r"notebooks/\d+_(.*)\.ipynb", row.notebook)[1]
        line = re.search(rf"^\| `{name}` \|(.*)", manual, re.MULTILINE)[1]
        assert any(fnmatch(row.file, pattern) for pattern in re.findall("`(.*?)`", line)), row
