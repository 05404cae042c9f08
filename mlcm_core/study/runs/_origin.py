"""Whose a module is: this library's, Python's, an installed package's, or else the user's."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import psutil

LIBRARY = __name__.partition(".")[0]
_STARTED = psutil.Process().create_time() + 1  # the system rounds it down


def digest(text: str | bytes) -> str:
    """A short hash."""
    data = text.encode(errors="surrogatepass") if isinstance(text, str) else text
    return hashlib.sha256(data).hexdigest()[:16]


def is_users(module: str | None) -> bool:
    """Whether a module, given by its name, is the user's."""
    top = str(module).partition(".")[0]
    if top == LIBRARY or top.startswith("namedtuple_"):  # where Python makes their `__new__`
        return False
    if top in sys.stdlib_module_names:  # unless a file of the user's has taken the name
        file = getattr(sys.modules.get(top), "__file__", None)
        return bool(file) and not str(file).startswith((sys.base_prefix, sys.base_exec_prefix))
    return not installed(top)


def installed(name: str) -> Path | None:
    """The folder or the file of a package that was installed or compiled, or else None."""
    try:
        spec = None if name in sys.stdlib_module_names or name == "__main__" else find_spec(name)
    except (ImportError, ValueError):
        return None
    place = (
        next(iter(spec.submodule_search_locations or [str(spec.origin)]), None) if spec else None
    )
    return Path(place) if place and re.search(r"(site|dist)-packages|\.(so|pyd)$", place) else None


def package_hash(name: str) -> str:
    """The hash of an installed package's source, or "" if this process may hold an older one."""
    if (place := installed(name)) is None:
        return ""
    files = tuple(sorted(place.rglob("*.py"))) or (place,)
    return "" if max(file.stat().st_ctime for file in files) > _STARTED else _contents(files)


@cache
def _contents(files: tuple[Path, ...]) -> str:
    return digest("".join(digest(file.read_bytes()) for file in files if file.is_file()))
