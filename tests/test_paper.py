"""The whole of `mlcm paper` at smoke scale, through Papermill."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from mlcm_core.study import published


def mlcm(*arguments, **environment):
    command = [sys.executable, "-m", "mlcm_core.cli", *map(str, arguments), "--scale", "smoke"]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", env=os.environ | environment
    )


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    # A registered kernel named python3 must not be the one that runs.
    jupyter = tmp_path_factory.mktemp("jupyter")
    (jupyter / "kernels/python3").mkdir(parents=True)
    (jupyter / "kernels/python3/kernel.json").write_text(
        json.dumps({"argv": ["false"], "language": "python"}), encoding="utf-8"
    )
    out = Path(os.environ["MLCM_OUT"])
    done = mlcm("paper", "--out", out, "--jobs", 2, JUPYTER_PATH=str(jupyter))
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Estimate")
    assert "welfare: 100%" in done.stderr
    return out / "figures/smoke"


def test_the_manifest_points_every_label_at_a_real_exhibit(paper):
    manifest = pd.read_csv(paper / "manifest.csv").merge(published("exhibits"), validate="1:1")
    assert len(manifest) == 66
    assert len({(paper / file).read_bytes() for file in manifest.file}) == 66
    for row in manifest.itertuples():
        file = paper / row.file
        assert (paper / row.notebook).is_file()
        if row.kind == "figure":
            assert file.read_bytes().startswith(b"\x89PNG")
            assert file.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        else:
            assert len(pd.read_csv(file)) >= 3
            assert re.search(r"\\caption{.* runs?\.}", file.with_suffix(".tex").read_text("utf-8"))


def test_the_index_starts_with_the_finding_and_follows_the_papers_order(paper):
    page = (paper / "index.html").read_text("utf-8")
    top, _, rest = page.partition('<h2 id="claims">')
    for part in ("arxiv.org/abs/2210.00954", "Ten queries raise", "headline.png", "Contents"):
        assert part in top
    assert re.findall(r"<figcaption><b>(.*?)\.</b>", rest) == published("exhibits").number.tolist()
    assert pd.read_csv(paper / "claims.csv").Id.tolist() == published("claims").id.tolist()
    assert "<td>calibration</td>" in rest.partition('<h2 id="markets">')[2]


def test_every_page_works_offline_and_every_link_leads_somewhere(paper):
    pages = {path: path.read_text("utf-8") for path in paper.rglob("*.html")}
    for path, text in pages.items():
        assert "<script" not in text
        for link in re.findall('(?:href|src)="(?!https://arxiv.org/)(.*?)"', text):
            file, _, anchor = link.partition("#")
            target = (path.parent / file).resolve() if file else path
            assert target.is_file(), link
            assert not anchor or f'id="{anchor}"' in target.read_text("utf-8"), link
    for notebook in paper.glob("notebooks/*"):
        assert str(paper.parent.parent) not in notebook.read_text("utf-8")


def test_maths_is_typeset_and_a_page_shows_the_parameters_that_were_used(paper):
    assert "<math" in (paper / "notebooks/07_strategies.html").read_text("utf-8")
    for path in paper.glob("notebooks/*.html"):
        words = re.sub("<(style|details).*?</\\1>", "", path.read_text("utf-8"), flags=re.DOTALL)
        assert "$" not in words, path
        cells = nbformat.read(path.with_suffix(".ipynb"), 4).cells
        (shown,) = (cell.source for cell in cells if "parameters" in cell.metadata.tags)
        assert 'out = "."  # the folder' in shown


def test_numbers_are_numbers_and_fonts_are_fit_to_publish(paper):
    for path in paper.glob("*.csv"):
        assert not re.search(r"'[-+]\d|\d ± \d|0\.0e\+00", path.read_text("utf-8")), path
    assert not [path for path in paper.glob("*.pdf") if b"/Type3" in path.read_bytes()]
    opt_in = pd.concat(
        map(pd.read_csv, [*paper.glob("tab_*to_switch*.csv"), *paper.glob("tab_*opt_in.csv")])
    )
    assert len(opt_in) == len(published("opt_in"))


def test_welfare_csv_has_the_published_rows_and_columns(paper):
    ours = pd.read_csv(paper / "welfare.csv")
    assert list(ours) == [*published("welfare"), "runs"]
    assert len(ours) == len(published("welfare"))
    assert (ours.query("mechanism == 'cm_full'").average.round(9) == 100).all()


def test_figures_redraws_from_stored_runs_and_never_computes(paper, tmp_path):
    out = paper.parent.parent
    before = {path: path.stat().st_mtime_ns for path in out.glob("data/smoke/examples/*")}
    assert mlcm("figures", "--only", "examples", "--out", out).returncode == 0
    assert (
        before
        == {path: path.stat().st_mtime_ns for path in out.glob("data/smoke/examples/*")}
        != {}
    )
    done = mlcm("figures", "--only", "examples", "--out", tmp_path)
    assert done.returncode == 1
    assert "not stored: notebook examples" in done.stderr
    assert not (tmp_path / "data").exists()


def test_a_failure_among_notebooks_that_run_side_by_side_gives_one_sentence(tmp_path):
    done = mlcm("figures", "--out", tmp_path, "--jobs", 2)
    assert done.returncode == 1
    assert "not stored: notebook" in done.stderr
    assert "Traceback" not in done.stderr


def test_verify_writes_nothing_and_fails_on_an_edited_table(paper, tmp_path):
    out = shutil.copytree(
        paper.parent.parent / "data/smoke/examples", tmp_path / "data/smoke/examples"
    ).parents[2]
    folder = out / "figures/smoke"
    folder.mkdir(parents=True)
    for path in paper.glob("tab_toy*"):
        shutil.copy(path, folder)
    table = folder / "tab_toy_example_3.csv"  # the last that is compared
    table.write_text(table.read_text("utf-8").replace("85", "86"), encoding="utf-8")
    done = mlcm("verify", "--only", "examples", "--out", out, "--jobs", 1)
    assert done.returncode == 1
    assert f"{table} is missing, or does not follow" in done.stderr
    assert len(list(folder.iterdir())) == 4
