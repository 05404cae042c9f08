"""One Parquet file for each run, named after its parameters, its seed and its code."""

import json
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mlcm_core._errors import InputError
from mlcm_core._files import write_files
from mlcm_core.study.runs._fingerprint import digest

FORMAT_VERSION = 1
Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class StoredRun:
    """The rows that a run returned, and what it ran on."""

    rows: Rows
    platform: Mapping[str, str]


@cache
def this_platform() -> dict[str, str]:
    """What can change the last bits of a result."""
    processor = platform.processor()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        lines = dict(line.partition("\t")[::2] for line in cpuinfo.read_text().splitlines())
        parts = (
            lines.get(name, "").strip("\t: ") for name in ("model name", "cpu family", "model")
        )
        processor = "/".join(parts)
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": str(os.cpu_count()),
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba", "torch", "highspy")},
    }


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
    try:
        with pq.ParquetFile(path) as file:
            about, rows = json.loads(file.metadata.metadata[b"mlcm"]), file.read().to_pylist()
        version, intact = about["format_version"], about["checksum"] == _checksum(path, rows)
    except (OSError, ValueError, LookupError, TypeError, pa.ArrowException):
        return None
    require_format(path, version)
    return StoredRun(rows, about["platform"]) if intact else None


def require_format(path: Path, version: object) -> None:
    """Refuse a file that a later release wrote."""
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, which needs a newer release")


def _checksum(path: Path, rows: Rows) -> str:
    return digest(json.dumps([path.name, rows]))
