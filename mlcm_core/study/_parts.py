"""A long notebook's parts: notebooks in a folder of its name, which also run by themselves."""

import json
import linecache
from html import escape
from pathlib import Path
from typing import Any

from IPython.display import display

from mlcm_core._resources import resource

_ALONE = {"parameters", "alone"}  # tags of the cells that a part runs only by itself


def parts_of(notebook: str) -> list[Path]:
    """The files of a notebook's parts. Most have none."""
    return sorted(resource(f"notebooks/paper/{notebook}").glob("*.ipynb"))


def run_part(name: str, **given: object) -> dict[str, Any]:
    """Show and execute a part such as "causes/times" in this kernel, and return its variables.

    It starts with the `given` variables, in place of those that its own parameters would set.
    """
    variables = {"__name__": "__main__", **given}
    cells = json.loads(resource(f"notebooks/paper/{name}.ipynb").read_bytes())["cells"]
    for number, cell in enumerate(cells, 1):
        source = "".join(cell["source"])
        if _ALONE.intersection(cell["metadata"].get("tags", ())):
            continue
        if cell["cell_type"] == "markdown":
            lowered = f"#{source}" if source.startswith("#") else source
            display({"text/markdown": lowered, "text/plain": "Text"}, raw=True)
            continue
        folded = f'<summary class="small">Code</summary><pre>{escape(source)}</pre>'
        display({"text/html": f"<details>{folded}</details>", "text/plain": "Code"}, raw=True)
        place = f"{name}.ipynb, cell {number}"
        linecache.cache[place] = (len(source), None, source.splitlines(True), place)  # tracebacks
        exec(compile(source, place, "exec"), variables)
    return variables
