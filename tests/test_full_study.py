"""The committed results at the paper's sample sizes."""

import json
import re
from fnmatch import fnmatch

import pandas as pd
import pytest

from conftest import ROOT
from mlcm_core.study import SETTING, published
from mlcm_core.study._notebooks import notebook_version, paper_notebooks
from mlcm_core.study.runs._pack import load_pack

FIGURES = ROOT / "figures/full"


@pytest.mark.parametrize("name", paper_notebooks())
def test_the_exhibits_were_drawn_by_the_current_code(name):
    listing = json.loads((FIGURES / ".parts" / f"{name}.json").read_text())
    assert listing["version"] == notebook_version(name), "run `make paper SCALE=full`"
    for exhibit in listing["exhibits"]:
        assert all((FIGURES / file).is_file() for file in exhibit["files"])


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
    tables = ("tab_welfare_results_sr_1-25_pop_9.csv", "bayes_table.csv")
    drawn = [pd.read_csv(FIGURES / name)[["Average", "Minimum"]] for name in tables]
    rows = re.findall(
        r"\| ([\d.]+ ± [\d.]+) \|.*?\| ([\d.]+ ± [\d.]+) \|", (ROOT / "README.md").read_text()
    )
    assert len(rows) >= 4
    assert set(rows) <= set(pd.concat(drawn).itertuples(index=False, name=None))


def test_the_manual_leads_to_every_exhibit():
    manual = (ROOT / "docs/reproducing.md").read_text()
    manifest = pd.read_csv(FIGURES / "manifest.csv")
    assert set(manifest.label) == set(published("exhibits").label)
    for row in manifest.itertuples():
        name = re.fullmatch(r"notebooks/\d+_(.*)\.ipynb", row.notebook)[1]
        line = re.search(rf"^\| `{name}` \|(.*)", manual, re.MULTILINE)[1]
        assert any(fnmatch(row.file, pattern) for pattern in re.findall("`(.*?)`", line)), row
