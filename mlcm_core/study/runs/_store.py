"""One Parquet file for each run, named after its parameters, its seed and its code."""

import json
import os
import platform
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mlcm_core._errors import InputError
from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import numerical_versions
from mlcm_core.study.runs._library import PACKAGE
from mlcm_core.study.runs._origin import digest

FORMAT_VERSION = 1
Rows = Sequence[Mapping[str, Any]]
_OVERRIDES = ("NUMBA_CPU_", "ATEN_CPU_", "OPENBLAS_CORETYPE", "MKL_CBWR", "MKL_ENABLE_", "NPY_DIS")
"""How the variables begin that make a library use other instructions than the processor's."""


@dataclass(frozen=True)
class StoredRun:
    """The rows that a run returned, and what it ran on: the machine, the libraries, the commit."""

    rows: Rows
    platform: Mapping[str, str]

    @property
    def inputs(self) -> dict[str, str]:
        """The hash of each file, folder and environment variable that the run read."""
        return dict(json.loads(self.platform.get("inputs", "{}")))


@cache
def this_platform() -> dict[str, str]:
    """What can change the last bits of a result."""
    processor = platform.processor()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        lines = dict(line.partition("\t")[::2] for line in cpuinfo.read_text("utf-8").splitlines())
        parts = (
            lines.get(name, "").strip("\t: ") for name in ("model name", "cpu family", "model")
        )
        processor = "/".join(parts)
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "overrides": " ".join(
            f"{name}={x}" for name, x in sorted(os.environ.items()) if name.startswith(_OVERRIDES)
        ),
        "cores": str(os.cpu_count()),
        "python": platform.python_version(),
        **numerical_versions(),
    }


@cache
def this_commit() -> str:
    """The commit of the checkout or the git URL that the library came from, or else ""."""

    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(PACKAGE.parent), *words]
        return subprocess.run(command, capture_output=True, check=True).stdout.decode().strip()

    with suppress(OSError, ValueError, LookupError, ImportError, subprocess.SubprocessError):
        if not (PACKAGE.parent / ".git").exists():
            origin = json.loads(distribution("mlcm-core").read_text("direct_url.json") or "{}")
            return str(origin["vcs_info"]["commit_id"][:7])
        edited = git("status", "--porcelain", "--", "mlcm_core", "notebooks/paper")
        return git("rev-parse", "HEAD")[:7] + (" with local changes" if edited else "")
    return ""


def save_run(path: Path, run: StoredRun, identity: Mapping[str, Any]) -> None:
    """Write a run atomically. `identity` says what was run."""
    table = pa.Table.from_pylist(list(run.rows))
    about = {
        "format_version": FORMAT_VERSION,
        **identity,
        "platform": run.platform,
        "checksum": _checksum(path, table.to_pylist()),
    }
    sink = pa.BufferOutputStream()
    small = {"compression": "zstd", "write_statistics": False, "use_dictionary": False}
    with pq.ParquetWriter(sink, table.schema, store_schema=False, **small) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"mlcm": json.dumps(about, default=repr)})
    write_files(path.parent, {path.name: sink.getvalue().to_pybytes()})


def load_run(path: Path) -> StoredRun | None:
    """A stored run, or None if the file is missing, truncated or no longer matches its checksum."""
    about, rows = read_file(path)
    with suppress(LookupError, TypeError):  # what is left need not have the form of a run
        if about["checksum"] == _checksum(path, rows):
            return StoredRun(rows, about["platform"])
    return None


def read_file(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The metadata and the rows of a run's file or a pack. A missing or broken one has none."""
    try:
        with pq.ParquetFile(path) as file:
            about, rows = json.loads(file.metadata.metadata[b"mlcm"]), file.read().to_pylist()
        version = about["format_version"]
    except (OSError, ValueError, LookupError, TypeError, pa.ArrowException):
        return {}, []
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, which needs a newer release")
    return about, rows


def _checksum(path: Path, rows: Rows) -> str:
    return digest(json.dumps([path.name, rows]))
