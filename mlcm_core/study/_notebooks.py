"""Finding the paper's notebooks, and executing one with Papermill."""

import json
import logging
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mlcm_core._errors import InputError
from mlcm_core._files import write_files
from mlcm_core._resources import resource
from mlcm_core.study.runs import _progress
from mlcm_core.study.runs._fingerprint import digest, library_fingerprint
from mlcm_core.study.runs._workers import RunError

SCALES = ("smoke", "quick", "full")
_KERNEL = "mlcm-this-interpreter"


def paper_notebooks() -> dict[str, Path]:
    """Each notebook by its name without the number, in reading order."""
    paths = sorted(resource("notebooks/paper").glob("[0-9]*.ipynb"))
    return {path.stem.split("_", 1)[1]: path for path in paths}


def notebook_version(name: str) -> str:
    """A hash of all the code behind a notebook's results."""
    if name not in paper_notebooks():
        return library_fingerprint()
    cells = json.loads(paper_notebooks()[name].read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    return digest(code + library_fingerprint(code))


def execute_notebook(source: Path, target: Path, parameters: Mapping[str, Any], cwd: Path) -> None:
    """Execute a notebook in `cwd`, and save it to `target` with a page beside it."""
    import nbformat
    import papermill
    from nbconvert import HTMLExporter

    logging.getLogger("papermill").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, _this_kernel(Path(scratch)):
        executed, failure = Path(scratch, source.name), None
        try:
            papermill.execute_notebook(
                source.resolve(),
                executed,
                dict(parameters),
                kernel_name=_KERNEL,
                cwd=cwd,
                progress_bar=False,
                request_save_on_cell_execute=False,
                extra_arguments=[
                    "--IPKernelApp.log_level=CRITICAL",
                    "--HistoryManager.enabled=False",
                ],
            )
        except papermill.PapermillExecutionError as error:
            failure = error
        notebook = nbformat.read(executed, as_version=4)
    notebook.metadata.pop("papermill", None)  # it holds this machine's paths
    for cell in notebook.cells:  # without times and random ids, a redrawn notebook is unchanged
        cell.metadata = {"tags": cell.metadata.get("tags", [])}
        if "injected-parameters" in cell.metadata["tags"]:
            cell.id = "injected-parameters"
    notebook.metadata.kernelspec = {
        "name": "python3",
        "display_name": "Python 3",
        "language": "python",
    }
    # With no scripts to fetch, the page opens offline.
    exporter = HTMLExporter(
        template_name="lab", require_js_url="", mathjax_url="", mermaid_js_url=""
    )
    page = exporter.from_notebook_node(notebook, {"metadata": {"name": source.stem}})[0]
    write_files(
        target.parent, {target.name: nbformat.writes(notebook), f"{target.stem}.html": page}
    )
    if failure:
        kind = InputError if failure.ename == "InputError" else RunError
        raise kind(f"{source.name} stopped with {failure.ename}: {failure.evalue}")


@contextmanager
def _this_kernel(scratch: Path) -> Iterator[None]:
    """Offer the running interpreter as a kernel, whatever kernels the user has registered."""
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "Python 3", "language": "python"}
    write_files(scratch / "kernels" / _KERNEL, {"kernel.json": json.dumps(spec)})
    before = dict(os.environ)
    os.environ["JUPYTER_PATH"] = os.pathsep.join(
        filter(None, [str(scratch), before.get("JUPYTER_PATH")])
    )
    os.environ[_progress.VARIABLE] = str(scratch / "progress")
    try:
        with _progress.relay(scratch / "progress"):
            yield
    finally:
        os.environ.clear()
        os.environ.update(before)
