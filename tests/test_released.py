"""All that the released commits offered still exists.

Run as a script, this prints the interface of the working directory's tree, which must be the one
imported. That is how each release's fixture was made, and none is ever made again.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

from mlcm_core import cli
from mlcm_core.study._notebooks import parameters_of

ROOT = Path(__file__).parent.parent
RELEASES = {"6bea5e6": "v1/interface.json", "fd26f7b": "interface-fd26f7b.json"}
SPECIAL = {"__call__", "__len__", "__iter__", "__getitem__", "__contains__", "__enter__"}


def arguments(function):
    """A signature as text, with `=` after each optional argument and no types or defaults."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception's, which is built in
        return "(*args)"
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def describe(name, value):
    ours = getattr(value, "__module__", "").startswith("mlcm_core")
    yield name, arguments(value) if callable(value) and ours else ""
    if isinstance(value, dict):  # a registry, such as the strategies
        yield from ((f"{name}[{key}]", "") for key in value)
    if inspect.isclass(value) and ours:
        if dataclasses.is_dataclass(value):
            yield from ((f"{name}.{field.name}", "") for field in dataclasses.fields(value))
        for base in reversed(value.__mro__):
            for member in vars(base) if base.__module__.startswith("mlcm_core") else ():
                if not member.startswith("_") or member in SPECIAL:
                    found = getattr(value, member, None)
                    yield f"{name}.{member}", arguments(found) if callable(found) else ""


def commands(parser):
    (group,) = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    for name, command in group.choices.items():
        wanted = [a for a in command._actions if not a.option_strings]
        wanted += [a for a in command._actions if a.option_strings and a.required]
        words = [(a.option_strings or [a.dest])[-1] + "=" * (not a.required) for a in wanted]
        yield f"mlcm {name}", f"({', '.join(words)})"
        for action in command._actions:
            for flag in action.option_strings:
                yield f"mlcm {name} {flag}", "()" if action.nargs == 0 else "(value)"


def interface(root):
    """Each name with its arguments, or with nothing if it takes none."""
    found = dict(commands(cli._parser()))
    package = root / "mlcm_core"
    for path in sorted(package.rglob("*.py")):
        dotted = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        if "._" not in dotted:
            module = importlib.import_module(dotted)
            for name in getattr(module, "__all__", ()):
                found.update(describe(f"{dotted}.{name}", getattr(module, name)))
    for targets in re.findall(r"^([a-z ]+):", (root / "Makefile").read_text("utf-8"), re.MULTILINE):
        found.update({f"make {target}": "" for target in targets.split()})
    for path in (root / "notebooks").rglob("*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts:
            name = path.relative_to(root).as_posix()
            found[name] = ""
            found.update({f"{name} {key}": "" for key in parameters_of(path)})
    return found


def kinds(text):
    """A signature's arguments by position, and those that a keyword can give."""
    words = [word for word in text.strip("()").split(", ") if word]
    named = [w for w in words[words.index("/") + 1 if "/" in words else 0 :] if w[0] != "*"]
    end = next((i for i, word in enumerate(words) if word[0] == "*"), len(words))
    positional = [word for word in words[:end] if word != "/"]
    return words, [w.rstrip("=") for w in positional], {w.rstrip("=") for w in named}


def accepts(now, then):
    """Whether every call that suited the signature `then` suits `now`, with the same meaning."""
    if not then:
        return True
    (new, new_order, new_names), (old, old_order, old_names) = kinds(now), kinds(then)
    required = {word for word in new if word[0] not in "*/" and not word.endswith("=")}
    stars = [{w.count("*") for w in words if w.strip("*") and w[0] == "*"} for words in (old, new)]
    return (
        bool(now)
        and new_order[: len(old_order)] == old_order
        and (1 not in stars[0] or new_order == old_order)
        and old_names <= new_names
        and required <= set(old)
        and stars[0] <= stars[1]
    )


def broken(now, then):
    return [
        f"{name}{was} is now {now.get(name, 'gone') or 'not callable'}"
        for name, was in then.items()
        if name not in now or not accepts(now[name], was)
    ]


@pytest.fixture(scope="module")
def current():
    return interface(ROOT)


@pytest.mark.parametrize("commit", RELEASES)
def test_everything_released_still_exists(current, commit):
    released = json.loads((ROOT / "tests/fixtures" / RELEASES[commit]).read_bytes())
    assert len(released) > 500
    assert broken(current, released) == []


@pytest.mark.parametrize(
    ("now", "fine"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, new=3, *, newer=4, c=2: 0, True),
        (lambda a, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, new=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
        (lambda renamed, b=1, *, c=2: 0, False),
    ],
)
def test_only_changes_that_break_a_call_are_reported(now, fine):
    then = {"f": arguments(lambda a, b=1, *, c=2: 0)}
    assert (broken({"f": arguments(now)}, then) == []) == fine
    assert broken({}, then) == ["f(a, b=, *, c=) is now gone"]


if __name__ == "__main__":
    print(json.dumps(interface(Path.cwd()), indent=0, sort_keys=True))
