"""The whole of `mlcm paper` at smoke scale, through Papermill."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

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
        json.dumps({"argv": ["false"], "language": "python"})
    )
    out = Path(os.environ["MLCM_OUT"])
    done = mlcm("paper", "--out", out, "--jobs", 1, JUPYTER_PATH=str(jupyter))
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


def test_the_index_starts_with_verdicts_and_works_offline(paper):
    page = (paper / "index.html").read_text("utf-8")
    assert re.findall('<h2 id="(.*?)"', page)[0] == "claims"
    assert len(pd.read_csv(paper / "claims.csv")) >= 30
    for link in re.findall('(?:href|src)="([^#].*?)"', page):
        assert (paper / link).is_file()
    for notebook in paper.glob("notebooks/*"):
        text = notebook.read_text("utf-8")
        assert not re.search('src="http', text)
        assert str(paper.parent.parent) not in text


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


def test_verify_writes_nothing_and_fails_on_an_edited_table(paper, tmp_path):
    out = shutil.copytree(
        paper.parent.parent / "data/smoke/examples", tmp_path / "data/smoke/examples"
    ).parents[2]
    folder = out / "figures/smoke"
    folder.mkdir(parents=True)
    for path in paper.glob("tab_toy*"):
        shutil.copy(path, folder)
    table = folder / "tab_toy_example_3.csv"  # the last that is compared
    table.write_text(table.read_text("utf-8").replace("85", "86"))
    done = mlcm("verify", "--only", "examples", "--out", out, "--jobs", 1)
    assert done.returncode == 1
    assert f"{table} is missing, or does not follow" in done.stderr
    assert len(list(folder.iterdir())) == 4
