"""`mlcm paper` at smoke scale, through Papermill: the whole study, and other markets."""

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

from mlcm_core import InputError
from mlcm_core.study import POPULATIONS, RunError, Study, new_figure, published, run_paper
from mlcm_core.study._notebooks import paper_notebooks, parameters_of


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
    assert re.search(r"(?s)left: welfare is done.*Headline.*index\.html.*Findings:", done.stdout)
    assert not re.search("[\r\x1b]", done.stdout + done.stderr)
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


def test_the_article_finds_all_its_numbers_and_the_appendices_follow_the_paper(paper):
    article, exhibits, experiments = (
        (paper / f"{name}.html").read_text("utf-8") for name in ("index", "exhibits", "experiments")
    )
    for part in ("arxiv.org/abs/2210.00954", "Ten queries", "headline.png", "Contents"):
        assert part in article.partition("<article>")[0]
    assert '<h2 id="conclusion">' in article
    assert not re.findall('class="note missing">.*', article)
    numbers = re.findall(r"<figcaption><b>(.*?)\.</b>", exhibits)
    assert numbers == published("exhibits").number.tolist()
    assert pd.read_csv(paper / "claims.csv").Id.tolist() == published("claims").id.tolist()
    assert "<td>calibration</td>" in experiments.partition('<h2 id="markets">')[2]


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


def test_other_markets_get_their_own_folders_and_nothing_of_the_papers(tmp_path):
    (own := tmp_path / "figures/smoke/welfare.csv").parent.mkdir(parents=True)
    own.write_text("the study's", encoding="utf-8")
    values = ("students=14", "supply_ratios=[1.05]", f"populations=[{POPULATIONS[1]}]", "runs=2")
    sets = [word for value in values for word in ("--set", value)]
    done = mlcm(
        "paper", "--only", "welfare", "--only", "claims", "--out", tmp_path, "--jobs", 1, *sets
    )
    assert done.returncode == 0, done.stderr
    assert {path: path.read_text("utf-8") for path in own.parent.iterdir()} == {own: "the study's"}

    folder = tmp_path / "figures/smoke_students-14_supply_ratios-1.05_populations-default6"
    assert f"Open {folder / 'index.html'}" in done.stdout
    runs = pd.concat(map(pd.read_parquet, tmp_path.glob(f"data/{folder.name}/welfare/*.parquet")))
    assert set(runs.supply_ratio) == {1.05}
    ours = pd.read_csv(folder / "welfare.csv")
    assert set(zip(ours.popular, ours.supply_ratio, ours.runs, strict=True)) == {(6, 1.05, 2)}
    assert not (folder / "claims.csv").exists()
    for path in folder.glob("*.csv"):
        assert "paper" not in path.read_text("utf-8"), path
    assert "14 students" in (folder / "welfare_default_pop_6_sr_1-05.tex").read_text("utf-8")
    for page in (*folder.glob("*.html"), "notebooks/03_welfare.html", "notebooks/13_claims.html"):
        text = (folder / page).read_text("utf-8")
        words = re.sub("<(style|pre).*?</\\1>", "", text, flags=re.DOTALL)
        assert "14 students" in words
        assert not re.search(r"100 (simulated )?students|Table \d|\(paper\)|SystemExit", words)


def test_every_notebook_that_runs_markets_takes_their_size_and_supply():
    offered = {name: parameters_of(path) for name, path in paper_notebooks().items()}
    fixed = {name for name, own in offered.items() if not {"students", "supply_ratios"} <= own}
    assert fixed == {"examples", "scaling"}


@pytest.mark.parametrize(
    ("only", "overrides", "message"),
    [
        (["welfare"], {"students": 1}, "students must be a whole number from 2"),
        (["welfare"], {"students": "many"}, "students must be a whole number"),
        (["welfare"], {"students": 2}, "leave a course with no seat"),
        (["welfare"], {"supply_ratios": []}, "supply_ratios must be a list"),
        (["welfare"], {"supply_ratios": [1.1, float("nan")]}, "each of supply_ratios"),
        (["welfare"], {"populations": [9]}, "populations must be a list"),
        (["welfare"], {"populations": [{**POPULATIONS[0], "popular": 26}]}, "from 1 to 25"),
        (["welfare", "scaling"], {"students": 50}, "scaling does not take students"),
    ],
)
def test_bad_markets_are_refused_before_anything_is_written(tmp_path, only, overrides, message):
    with pytest.raises(InputError, match=message):
        run_paper("smoke", only, tmp_path, overrides=overrides)
    assert not list(tmp_path.iterdir())


def test_the_papers_values_in_any_order_are_no_change():
    chosen = {"supply_ratios": "[1.5, 1.1, 1.25, 1.1]", "populations": POPULATIONS[::-1]}
    study = Study("mine", "quick", students=100, **chosen)
    assert (study.changed, study.at_paper) == ({}, True)
    assert study.settings == Study("mine", "quick").settings
    assert study.main == {"preferences": "default", "popular": 9, "supply_ratio": 1.25}


def test_a_figure_states_its_setting_and_a_missing_run_names_its_command(tmp_path):
    def experiment(seed):
        return {"value": seed}

    study = Study("mine", "quick", tmp_path, mode="draw", students=50, supply_ratios=1.05)
    figure, _ = new_figure(1)
    study.exhibits.figure("mine", figure, "Mine.", runs=2)
    assert "50 students at supply ratio 1.05" in figure.get_supxlabel()
    command = 'mlcm paper --scale quick --set "students=50" --set "supply_ratios=[1.05]"'
    with pytest.raises(RunError, match=re.escape(command)):
        study.run(experiment, [{}], [0])
