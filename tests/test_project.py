"""Promises about the repository itself."""

import ast
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from operator import attrgetter

import pytest

from conftest import ROOT

LAYERS = [
    "cohort",
    "demand",
    "market",
    "learning",
    "elicitation",
    "mechanism",
    "simulation",
    "study",
    "school",
    "widgets",
    "cli",
]


def test_imports_run_one_way_so_the_mechanism_never_sees_the_truth():
    checked = 0
    for path in (ROOT / "mlcm_core").rglob("*.py"):
        layer = path.relative_to(ROOT / "mlcm_core").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            target = [*(getattr(node, "module", None) or "").split("."), ""]
            if target[0] == "mlcm_core" and target[1] in LAYERS and layer != "__init__":
                checked += 1
                assert LAYERS.index(target[1]) <= LAYERS.index(layer), path
                assert (layer, target[1]) != ("school", "simulation"), path
    assert checked > 100


def test_the_map_of_the_paper_names_functions_that_exist():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|[^|]+\|([^|]+)\| `(\S+)\.py` \|$", text, re.MULTILINE)
    assert len(rows) > 15
    for names, file in rows:
        module = importlib.import_module(f"mlcm_core.{file.replace('/', '.')}")
        assert all(callable(attrgetter(name)(module)) for name in re.findall("`(.*?)`", names))


def test_the_lock_file_pins_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [
        *project["dependencies"],
        *(x for extra in project["optional-dependencies"].values() for x in extra),
    ]
    pinned = {
        line.split("==")[0].lower()
        for line in (ROOT / "requirements.lock").read_text(encoding="utf-8").split()
    }
    assert {name.split(">=")[0] for name in wanted} <= pinned


def test_committed_notebooks_are_executed_and_their_pictures_exist():
    for path in (ROOT / "notebooks").rglob("[!.]*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts:
            for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
                assert cell["cell_type"] != "code" or cell["execution_count"], path
                for link in re.findall(r"\]\(([\w./]+\.(?:png|ipynb))\)", "".join(cell["source"])):
                    assert (path.parent / link).is_file()


@pytest.mark.parametrize(
    "page", ["README.md", "docs/allocating.md", "docs/library.md", "docs/extending.md"]
)
def test_the_manuals_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "data/example", tmp_path / "data/example")
    text = (ROOT / page).read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    assert code
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for command in re.findall(r"^\.venv/bin/mlcm (allocate data/example.*)", text, re.MULTILINE):
        subprocess.run(
            [sys.executable, "-m", "mlcm_core.cli", *command.split()], cwd=tmp_path, check=True
        )


def test_the_wheel_works_outside_the_checkout_under_a_path_with_spaces(tmp_path):
    place, pip = tmp_path / "a b", [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-build-isolation", "--target", place / "site", ROOT],
        check=True,
    )
    (place / "gurobi.lic").write_text("TYPE=NODE\n", encoding="utf-8")
    environment = os.environ | {
        "PYTHONPATH": str(place / "site"),
        "GRB_LICENSE_FILE": str(place / "gurobi.lic"),
    }
    script = """
from mlcm_core.cli import main
from mlcm_core.school import example_cohort
from mlcm_core.study import published
from mlcm_core.study._notebooks import paper_notebooks
assert "a b" in str(example_cohort()) and "a b" in str(paper_notebooks()["welfare"])
assert len(published("exhibits")) == 66
raise SystemExit(main(["allocate", str(example_cohort()), "--out", "my outcome"]))
"""
    subprocess.run([sys.executable, "-c", script], cwd=place, env=environment, check=True)
    assert (place / "my outcome/report.html").is_file()
    assert not list((place / "site").rglob("explore"))
