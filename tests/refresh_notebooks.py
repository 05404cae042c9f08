"""Execute the notebooks at their defaults, and keep their outputs for nbval to compare against.

Names given as arguments choose some of them, and `explore/` chooses the lessons.
"""

import os
import sys
import tempfile
from pathlib import Path

import nbformat

from mlcm_core.study._notebooks import execute_notebook


def main():
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("MLCM_OUT", scratch)
        for path in sorted((Path(__file__).parent.parent / "notebooks").rglob("*.ipynb")):
            place = f"{path.parent.name}/{path.stem}"
            chosen = not sys.argv[1:] or any(name in place for name in sys.argv[1:])
            if chosen and ".ipynb_checkpoints" not in path.parts:
                print(path.name, flush=True)
                execute_notebook(path, Path(scratch, path.name), {}, Path(scratch))
                notebook, executed = (nbformat.read(p, 4) for p in (path, Path(scratch, path.name)))
                for cell, done in zip(notebook.cells, executed.cells, strict=True):
                    if cell.cell_type == "code":
                        cell.execution_count, cell.outputs = done.execution_count, done.outputs
                        for (
                            output
                        ) in cell.outputs:  # a widget's id means nothing without its kernel
                            output.get("data", {}).pop(
                                "application/vnd.jupyter.widget-view+json", None
                            )
                nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
