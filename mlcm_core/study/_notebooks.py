"""Finding the paper's notebooks, and executing them with Papermill."""

import json
import logging
import re
import sys
import tempfile
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from mlcm_core._errors import InputError
from mlcm_core._files import write_files
from mlcm_core._resources import resource
from mlcm_core.study._display import Display
from mlcm_core.study._plan import Job, Plan
from mlcm_core.study.exhibits._notebook_page import notebook_page
from mlcm_core.study.runs import _driver
from mlcm_core.study.runs._archive import NewExperiment
from mlcm_core.study.runs._workers import KEPT, RunError

SCALES = ("smoke", "quick", "full")
_REDRAW = 0.25  # seconds
Kernels = list[psutil.Process]


def paper_notebooks() -> dict[str, Path]:
    """Each notebook by its name without the number, in reading order."""
    paths = sorted(resource("notebooks/paper").glob("[0-9]*.ipynb"))
    return {path.stem.split("_", 1)[1]: path for path in paths}


def parameters_of(notebook: Path) -> set[str]:
    """The names in a notebook's parameters cell."""
    import papermill

    return set(papermill.inspect_notebook(_literal(notebook)))


def execute_plan(
    plan: Plan, display: Display, execute: Callable[[Job, Kernels], object]
) -> Generator[Job, None, None]:
    """Execute each notebook in a thread when the plan has room for it, and yield it once done.

    `execute` adds its kernel to a list. A failure, Ctrl-C or closing this iterator ends them all.
    """
    import papermill  # noqa: F401 - two threads must not import it at once

    kernels: Kernels = []
    running: dict[Future[object], Job] = {}
    with ThreadPoolExecutor(plan.lanes) as threads:
        try:
            while True:
                while job := plan.start_next():
                    running[threads.submit(execute, job, kernels)] = job
                if not running:
                    return
                done, _ = wait(running, _REDRAW, FIRST_COMPLETED)
                display.update()
                for future in done:
                    future.result()
                    (job := running.pop(future)).finished = True
                    yield job
        finally:
            while not all(future.done() for future in running):  # a kernel may yet be starting
                with suppress(KeyboardInterrupt):
                    _end(kernels)
                    wait(running, _REDRAW)


def _end(kernels: Kernels) -> None:
    """Stop the kernels and their workers. Files are replaced whole, so none is left half done."""
    for kernel in kernels:
        with suppress(psutil.Error):
            for process in (*kernel.children(recursive=True), kernel):
                with suppress(psutil.Error):
                    process.terminate()


def execute_notebook(
    source: Path,
    target: Path,
    parameters: Mapping[str, Any],
    cwd: Path,
    driver: _driver.Driver | None = None,
    kernels: Kernels | None = None,
) -> None:
    """Execute a notebook in `cwd`, and save it to `target` with a page beside it.

    One that meets a `NewExperiment` is saved up to that cell, and the exception is passed on.
    """
    import nbformat

    driver = driver or _driver.current
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if not driver.messages:  # no command is listening, so the notebook gets its own display
            plan, inbox = Plan([Job(source.stem)], 1, calibrated=False), _driver.Inbox(scratch)
            own = replace(driver, messages=name, notebook=source.stem)
            with Display(plan, inbox, sys.stderr).shown() as display:
                for _ in execute_plan(
                    plan,
                    display,
                    lambda _, found: execute_notebook(source, target, parameters, cwd, own, found),
                ):
                    pass
            return
        started = [] if kernels is None else kernels
        failure = _run_cells(source, scratch / source.name, parameters, cwd, driver, started)
        notebook = nbformat.read(scratch / source.name, as_version=4)
    if failure and failure.ename == NewExperiment.__name__:
        tags = [cell.metadata.get("tags", []) for cell in notebook.cells]
        banner, stop = (n for n, own in enumerate(tags) if "papermill-error-cell-tag" in own)
        note = f"**The stored study is older than `{failure.evalue}`, so this notebook ends here.**"
        notebook.cells[stop:] = [nbformat.v4.new_markdown_cell(note, id="new-experiment")]
        del notebook.cells[banner]
    _drop_after_exit(notebook)
    notebook.metadata.pop("papermill", None)  # it holds this machine's paths
    for cell in notebook.cells:  # without times and random ids, a redrawn notebook is unchanged
        cell.metadata = {"tags": cell.metadata.get("tags", [])}
        if "injected-parameters" in cell.metadata["tags"]:
            cell.id = "injected-parameters"
        if "parameters" in cell.metadata["tags"]:
            cell.source = _with_values(cell.source, parameters)
    notebook.metadata.kernelspec = {
        "name": "python3",
        "display_name": "Python 3",
        "language": "python",
    }
    page = notebook_page(notebook, target.stem)
    write_files(
        target.parent, {target.name: nbformat.writes(notebook), f"{target.stem}.html": page}
    )
    if failure and failure.ename == NewExperiment.__name__:
        raise NewExperiment(failure.evalue)
    if failure:
        kind = InputError if failure.ename == "InputError" else RunError
        raise kind(f"{source.name} stopped with {failure.ename}: {failure.evalue}")


def _literal(path: Path) -> str:
    """A path for Papermill, which takes it for a format string."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _drop_after_exit(notebook: Any) -> None:
    """End a notebook at a cell that raised `SystemExit`, which Papermill takes for success."""
    for number, cell in enumerate(notebook.cells):
        names = [output.get("ename") for output in cell.get("outputs", [])]
        if "SystemExit" in names:
            del cell.outputs[names.index("SystemExit") :], notebook.cells[number + 1 :]
            return


def _with_values(source: str, parameters: Mapping[str, Any]) -> str:
    """A parameters cell that shows the values of this execution in place of its defaults."""

    def given(line: re.Match[str]) -> str:
        if (name := line[1]) not in parameters:
            return line[0]
        value = parameters[name]
        return f"{name} = {json.dumps(value) if isinstance(value, str) else repr(value)}"

    return re.sub(r"^(\w+) = .*?(?=  #|$)", given, source, flags=re.MULTILINE)


def _run_cells(
    source: Path,
    target: Path,
    parameters: Mapping[str, Any],
    cwd: Path,
    driver: _driver.Driver,
    kernels: Kernels,
) -> Any:
    """Run Papermill on this interpreter, whatever kernels the user has. Return a cell's error."""
    import papermill
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager
    from nbclient.exceptions import DeadKernelError

    class ThisInterpreter(AsyncKernelManager):
        kernel_spec = KernelSpec(
            argv=[
                *(sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"),
                "--IPKernelApp.log_level=CRITICAL",
                "--HistoryManager.enabled=False",
                f"--IPKernelApp.code_to_run={driver.kernel_code()}",
            ],
            language="python",
        )

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # Papermill's own `cwd` would move this whole process, with its other threads.
            with driver.output.open("ab") as output:
                await super().start_kernel(**options, cwd=str(cwd), stdout=output, stderr=output)
            with suppress(psutil.Error):
                kernels.append(psutil.Process(self.provisioner.pid))  # type: ignore[union-attr]

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        papermill.execute_notebook(
            _literal(source.resolve()),
            _literal(target),
            dict(parameters),
            kernel_name="python3",
            progress_bar=False,
            request_save_on_cell_execute=False,
            kernel_manager_class=ThisInterpreter,
        )
    except papermill.PapermillExecutionError as error:
        return error
    except RuntimeError as error:
        if not isinstance(error, DeadKernelError) and "Kernel di" not in str(error):
            raise
        raise RunError(
            f"the kernel of {source.name} died, perhaps for lack of memory. {KEPT}"
        ) from None
    return None
