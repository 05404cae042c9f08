"""Every public name is documented in full, and stands in the API reference."""

import inspect
import re
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from runpy import run_path

import pytest
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate

from conftest import ROOT
from mlcm_core.learning import bayes_learners
from mlcm_core.market import open_market, run_stages

SCRIPT = ROOT / "docs/reference.py"
REFERENCE = run_path(str(SCRIPT))
MODULES = REFERENCE["public_modules"]()
# numpydoc's checks of what is missing or misnamed. Its others are about wording and layout.
CHECKS = {"GL06", "GL08", "PR01", "PR02", "PR04", "PR07", "PR10", "RT01", "RT03", "YD01"}
PROPERTIES = (property, cached_property)


def members(cls):
    """Each public method and property that the library gives a class, with all its definitions."""
    found = {}
    for base in cls.__mro__:
        if base.__module__.split(".")[0] == cls.__module__.split(".")[0]:
            for name, member in vars(base).items():
                if name[0] != "_" and isinstance(member, PROPERTIES):
                    found.setdefault(name, []).append(member)
                elif name[0] != "_" and inspect.isroutine(member):
                    found.setdefault(name, []).append(getattr(base, name))
    return found


def own_faults(value):
    # A dataclass with no docstring is given its signature as one.
    if not value.__doc__ or value.__doc__.startswith(f"{getattr(value, '__name__', '')}("):
        return {"GL08": "It has no docstring"}
    if isinstance(value, PROPERTIES):
        return {}
    document = get_doc_object(value, config={"show_class_members": False})
    found = {code: text for code, text in validate(document)["errors"] if code in CHECKS}
    if inspect.isclass(value):
        if getattr(value, "_is_protocol", False):  # it is never called
            found.pop("PR01", None)
    # numpydoc looks for a return statement, which an abstract method lacks.
    elif inspect.get_annotations(value).get("return") not in (None, "None") and not (
        document["Returns"] or document["Yields"]
    ):
        found.setdefault("RT01", "No Returns section found")
    return found


def faults(name, value):
    """What a function's or a class's docstrings lack. An override may inherit its base's."""
    parts = {name: value}
    for member, definitions in members(value).items() if inspect.isclass(value) else ():
        parts[f"{name}.{member}"] = next((d for d in definitions if d.__doc__), definitions[0])
    return [
        f"{path}: {code} {text}"
        for path, part in parts.items()
        for code, text in own_faults(part).items()
    ]


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_parameter_and_result_is_documented(module):
    found = []
    for name in module.__all__:
        if not REFERENCE["is_constant"](getattr(module, name)):
            found += faults(name, getattr(module, name))
        elif not REFERENCE["constant_docstring"](module, name):
            found.append(f"{name}: no docstring stands below its assignment")
    assert not found, "\n".join(found)


WHOLE = """Count seats.

Parameters
----------
course : str
    Its id.

Returns
-------
int
    Its seats.
"""


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        (WHOLE, set()),
        (None, {"GL08"}),
        ("Count seats.", {"PR01", "RT01"}),
        (WHOLE.replace("course :", "renamed :"), {"PR01", "PR02"}),
        (WHOLE.replace(" : str", ""), {"PR04"}),
        (WHOLE.replace("    Its id.\n", ""), {"PR07"}),
        (WHOLE.partition("Returns")[0], {"RT01"}),
        (WHOLE.replace("    Its seats.\n", ""), {"RT03"}),
    ],
)
def test_the_check_finds_what_a_function_leaves_out(text, codes):
    def seats(course) -> int: ...

    seats.__doc__ = text
    assert set(own_faults(seats)) == codes


def test_the_check_finds_what_a_class_leaves_out():
    class Base:
        def inherited(self, course) -> int: ...

        inherited.__doc__ = WHOLE

        def bare(self): ...

    @dataclass
    class Room(Base):
        """A room.

        Parameters
        ----------
        name : str
            What its door says.
        """

        name: str
        seats: int

        def inherited(self, course) -> int: ...

        @cached_property
        def size(self): ...

    @dataclass
    class Plain:
        pass

    found = [" ".join(line.split()[:2]) for line in faults("Room", Room) + faults("Plain", Plain)]
    assert found == ["Room: PR01", "Room.size: GL08", "Room.bare: GL08", "Plain: GL08"]


def test_the_reference_builds_and_holds_every_public_name(tmp_path):
    subprocess.run([sys.executable, SCRIPT, tmp_path], check=True)
    pages = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.glob("mlcm*.html")}
    anchors = re.findall(r'<dt class="sig[^>]* id="([\w.]+)"', "".join(pages.values()))
    described = {".".join(anchor.split(".")[-2:]) for anchor in anchors}
    missing, checked = [], 0
    for module in MODULES:
        for name in module.__all__:
            value, checked = getattr(module, name), checked + 1
            link = re.search(rf'#([\w.]+\.{name})"', pages[module.__name__])
            if not link or link[1] not in anchors:
                missing.append(f"{module.__name__}.{name}")
            if inspect.isclass(value) and not REFERENCE["is_constant"](value):
                missing += [
                    f"{name}.{member}"
                    for member in members(value)
                    if not any(f"{base.__name__}.{member}" in described for base in value.__mro__)
                ]
    assert checked > 140
    assert missing == []


def test_objects_made_of_arrays_print_one_line(example):
    market, learner = open_market(example), bayes_learners(example, ["S01"])["S01"]
    courses = f"{len(example.courses)} courses"
    size = f"{len(example.students)} students, {courses}"
    assert repr(market) == f"<Market: {size}>"
    assert repr(market.demand) == f"<TableDemand: {size}>"
    assert repr(market.at(0.0 * market.capacity)) == f"<State: {size}>"
    first = run_stages(market, max_steps=2)[0]
    assert re.fullmatch(r"<Equilibrium: clearing error \d+\.\d\d, 2 steps>", repr(first))
    assert repr(learner) == f"<BayesLearner: {courses}>"
    assert repr(learner.belief([((0,), (1,))] * 2)) == f"<Belief: {courses}, 2 comparisons>"
