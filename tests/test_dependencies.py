"""What the project declares, pins and packs, against what it uses."""

import ast
import json
import re
import shutil
import sys
import tomllib
import zipfile
from functools import cache
from importlib import metadata

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = PROJECT["dependencies"] + EXTRAS["dask"]
PLATFORMS = [
    {
        "sys_platform": system.lower(),
        "platform_system": system,
        "platform_machine": machine,
        "python_version": python,
        "python_full_version": f"{python}.2",
    }
    for system, machine in [("Linux", "x86_64"), ("Linux", "aarch64"), ("Darwin", "arm64")]
    for python in ("3.11", "3.12", "3.13", "3.14")
]


def names(requirements):
    return {canonicalize_name(Requirement(line).name) for line in requirements}


def code(path):
    if path.suffix == ".py":
        return path.read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    return re.sub(r"(?m)^[%!].*", "", "\n".join("".join(cell["source"]) for cell in cells))


def imported(*patterns):
    """The outside packages that these files import."""
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    modules = set()
    for path in paths:
        if ".ipynb_checkpoints" not in path.parts:
            for node in ast.walk(ast.parse(code(path))):
                if isinstance(node, ast.Import):
                    modules |= {alias.name.split(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    modules.add(node.module.split(".")[0])
    ours = {"mlcm_core", *(path.stem for path in paths)}
    # Each of our packages has the name of its module.
    return names(modules - ours - sys.stdlib_module_names)


def test_users_get_what_the_library_and_the_notebooks_need_and_no_more():
    run_as_programs = {"ipykernel", "jupyterlab"}
    used = imported("mlcm_core/**/*.py", "notebooks/**/*.ipynb")
    assert used | run_as_programs == names(FOR_USERS)


def test_developers_get_what_the_tests_and_the_tools_import():
    used = imported("*.py", "tests/*.py", "benchmarks/*.py", "docs/*.py")
    assert used - names(FOR_USERS + EXTRAS["dev"]) == set()


@cache
def requirements_of(name):
    try:
        return [Requirement(line) for line in metadata.requires(name) or []]
    except metadata.PackageNotFoundError:
        return None


def applies(requirement, platform, extra=""):
    return not requirement.marker or requirement.marker.evaluate(platform | {"extra": extra})


def needed(platform):
    """Every requirement on a platform, as far as the packages that are installed here tell."""
    found, waiting = set(), [Requirement(line) for line in FOR_USERS + EXTRAS["dev"]]
    while waiting:
        if (parent := waiting.pop()) not in found:
            found.add(parent)
            for child in requirements_of(canonicalize_name(parent.name)) or []:
                if any(applies(child, platform, extra) for extra in ("", *parent.extras)):
                    waiting.append(child)
    return found


@pytest.mark.parametrize("platform", PLATFORMS, ids=lambda own: "-".join(list(own.values())[1:4]))
def test_the_lock_pins_what_each_platform_needs(platform):
    if "+cpu" not in metadata.version("torch") and sys.platform == "linux":
        pytest.skip("torch's CUDA build brings packages of its own")
    lines = (ROOT / "requirements.lock").read_text(encoding="utf-8").splitlines()
    pins = [pin for pin in map(Requirement, lines) if applies(pin, platform)]
    versions = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    wanted = needed(platform)
    wanted_names = {canonicalize_name(need.name) for need in wanted}
    assert wanted_names - set(versions) == set()
    assert [n for n in wanted if versions[canonicalize_name(n.name)] not in n.specifier] == []
    # `make lock` on a platform that lacks such a package would drop its pin for all.
    assert {canonicalize_name(pin.name) for pin in pins if not pin.marker} - wanted_names == set()


@pytest.mark.parametrize("deleted", [(), ("figures",), ("figures", "data/full")])
def test_the_package_builds_without_our_results(tmp_path, deleted):
    inputs = ["notebooks/paper/1.ipynb", "notebooks/allocate.ipynb"]
    inputs += ["data/published/a.csv", "data/example/a.csv", "data/annotated/runs.csv"]
    results = ["data/full/a/a.parquet", "figures/full/claims.csv"]
    kept = [*inputs, *(name for name in results if not name.startswith(deleted))]
    for name in [*kept, "mlcm_core/__init__.py", "notebooks/explore/answers.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for name in ("pyproject.toml", "hatch_build.py", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    config = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    # To find this folder by itself, hatchling needs a package that pip gets only for a build.
    config["tool"]["hatch"]["build"]["dev-mode-dirs"] = ["."]
    for kind, expected in (("standard", kept), ("editable", [])):
        builder = WheelBuilder(str(tmp_path), config=config)
        (wheel,) = builder.build(directory=tmp_path / kind, versions=[kind])
        with zipfile.ZipFile(wheel) as file:
            bundled = {name.partition("_bundled/")[2] for name in file.namelist()} - {""}
        assert bundled == set(expected)
