"""Build the API reference from the docstrings, with Sphinx and numpydoc.

`make docs` runs this. It has a page for each module with an `__all__`, so a new name needs no edit.
"""

import importlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import indent
from types import ModuleType

from numpydoc.xref import DEFAULT_LINKS
from sphinx.cmd.build import build_main
from sphinx.pycode import ModuleAnalyzer

PACKAGE = Path(__file__).parents[1] / "mlcm_core"
SETTINGS = {
    "project": "mlcm_core",
    "extensions": ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"],
    "default_role": "literal",
    "smartquotes": False,  # a quoted option must survive copying
    "add_module_names": False,
    "autodoc_typehints": "none",  # the docstrings give the types, with their shapes
    "autodoc_preserve_defaults": True,
    "autodoc_member_order": "bysource",
    "autosummary_generate": False,
    "numpydoc_show_class_members": False,
    "numpydoc_xref_param_type": True,
    "numpydoc_xref_ignore": "all",  # so only the library's own names become links
    "toc_object_entries": False,
    "html_show_copyright": False,
    "html_show_sourcelink": False,
    "html_theme_options": {"page_width": "1150px", "sidebar_width": "260px"},
}
INDEX = """\
API reference
=============

Every public name of `mlcm_core`, the library of the companion to "Machine Learning-Powered Course
Allocation". `docs/library.md` is the guide to begin with.

- A *cohort* is a school's courses and students, and a *schedule* is the courses of one student.
- A *report* is what she says that courses and pairs of courses are worth to her, in *points*.
- A *query* asks her which of two schedules she prefers.
- *Prices* and *budgets* are in artificial money, of which each student has about 1.
- Cohorts and outcomes name courses by id. The algorithms use a *course number*, which is a course's
  place among the sorted ids, from 0. To them a schedule is an ascending tuple of course numbers.

.. toctree::
   :caption: Packages

"""


def _modules() -> Iterator[str]:
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__")


def public_modules() -> list[ModuleType]:
    """The modules that have an `__all__`, each package before its parts."""
    modules = [importlib.import_module(name) for name in sorted(_modules()) if "._" not in name]
    return [module for module in modules if hasattr(module, "__all__")]


def _is_ours(value: object) -> bool:
    return value.__module__.startswith(PACKAGE.name)


def is_constant(value: object) -> bool:
    """Whether a public value, such as a table or a type alias, has no `__doc__` of its own."""
    defined = inspect.isclass(value) or inspect.isroutine(value)
    return not (defined and _is_ours(value))


@cache
def constant_docstring(module: ModuleType, name: str) -> str:
    """The string below a constant's assignment, which autodoc misses once it is re-exported."""
    for source in sorted(_modules()):
        if getattr(sys.modules.get(source), name, None) is getattr(module, name) and (
            lines := ModuleAnalyzer.for_module(source).find_attr_docs().get(("", name))
        ):
            return "\n".join(lines).strip()
    return ""


def _page(module: ModuleType, homes: dict[str, str]) -> str:
    """A module's page. A name that an earlier page describes, by `homes`, only gets a link."""
    title = module.__name__
    summaries, constants, entries = [], [], []
    for name in sorted(module.__all__, key=str.lower):
        value, path = getattr(module, name), f"{title}.{name}"
        if is_constant(value):
            text = indent(constant_docstring(module, name), "   ")
            shown = f"   :value: {value!r}\n" if isinstance(value, tuple) else ""
            constants.append(f".. data:: {name}\n{shown}\n{text}")
            continue
        home = homes.get(name, path)
        if getattr(sys.modules[home.rpartition(".")[0]], name) is not value:
            home = path  # another object of the same name
        homes.setdefault(name, home)
        summaries.append(f"   {name}" if home == path else f"   ~{home}")
        if home == path and inspect.isclass(value):
            fields = [*getattr(value, "__dataclass_fields__", ()), *getattr(value, "_fields", ())]
            foreign = [base.__name__ for base in value.__mro__ if not _is_ours(base)]
            options = ["   :members:", f"   :inherited-members: {', '.join(foreign)}"]
            if fields:  # they stand among the parameters
                options.append(f"   :exclude-members: {', '.join(fields)}")
            if value.__bases__[0].__name__ in homes.keys() | set(module.__all__):
                options.append("   :show-inheritance:")
            entries.append("\n".join([f".. autoclass:: {name}", *options]))
        elif home == path:
            entries.append(f".. autofunction:: {name}")
    heading = f"{title}\n{'=' * len(title)}\n\n.. automodule:: {title}"
    table = "\n".join([".. autosummary::\n   :signatures: none\n", *summaries])
    return "\n\n".join([heading, table, *entries, *constants]) + "\n"


def build(folder: Path) -> int:
    """Write the HTML pages, and return Sphinx's exit status. Any warning is a failure."""
    homes: dict[str, str] = {}
    pages = {module.__name__: _page(module, homes) for module in public_modules()}
    pages["index"] = INDEX + indent("\n".join(pages), "   ") + "\n"
    # numpydoc would link words such as "sequence" to manuals that a build cannot fetch offline.
    links = {word: word for word in DEFAULT_LINKS}
    links |= {name: f":py:obj:`~{home}`" for name, home in homes.items() if name[0].isupper()}
    settings = SETTINGS | {"numpydoc_xref_aliases": links}
    with TemporaryDirectory() as temporary:
        source = Path(temporary)
        for name, text in pages.items():
            (source / f"{name}.rst").write_text(text, encoding="utf-8")
        lines = [f"{name} = {value!r}\n" for name, value in settings.items()]
        (source / "conf.py").write_text("".join(lines), encoding="utf-8")
        options = ["--quiet", "--fail-on-warning", "--doctree-dir", str(source / "doctrees")]
        return build_main([*options, str(source), str(folder)])


if __name__ == "__main__":
    status = build(Path(sys.argv[1]))
    print(f"The reference is at {Path(sys.argv[1], 'index.html')}")
    sys.exit(status)
