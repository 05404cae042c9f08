"""An experiment's finished runs in one Parquet file, which is small enough to commit."""

import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from mlcm_core._files import write_files
from mlcm_core.study.runs._origin import digest
from mlcm_core.study.runs._store import FORMAT_VERSION, Rows, StoredRun, read_file

_Packed = dict[str, list[dict[str, Any]]]  # each run's rows, under the name of its own file
_ADDED = ("_run", "_setting", "_seed", "_platform", "_checksum")


def load_pack(path: Path) -> dict[str, StoredRun]:
    """The runs that still match their checksums, by name. A missing or broken file has none."""
    return {name: _unpacked(rows) for name, rows in _intact(path).items()}


def pack_runs(path: Path, runs: Mapping[str, tuple[StoredRun, Mapping[str, Any], int]]) -> None:
    """Add runs, each with its setting and seed, and then delete their own files.

    Runs that one table cannot hold unchanged stay where they are.
    """
    with FileLock(path.with_name(".lock")), suppress(OSError, pa.ArrowException):
        packed = _intact(path)
        for name, (run, setting, seed) in runs.items():
            about = (name, json.dumps(setting, default=repr), seed, json.dumps(run.platform), "")
            packed[name] = [dict(zip(_ADDED, about, strict=True)) | {**row} for row in run.rows]
        table = pa.Table.from_pylist([row for rows in packed.values() for row in rows])
        typed = _by_run(table.to_pylist())
        if typed != packed:
            return
        checksums = {name: _checksum(rows) for name, rows in typed.items()}
        sums = [checksums[name] for name in table["_run"].to_pylist()]
        table = table.set_column(_ADDED.index("_checksum"), "_checksum", [sums])
        about_file = {"mlcm": json.dumps({"format_version": FORMAT_VERSION})}
        sink = pa.BufferOutputStream()
        pq.write_table(table.replace_schema_metadata(about_file), sink, compression="zstd")
        write_files(path.parent, {path.name: sink.getvalue().to_pybytes()})
        for name in runs:
            path.with_name(f"{name}.parquet").unlink(missing_ok=True)


def _intact(path: Path) -> _Packed:
    _, table = read_file(path)
    if not table or not set(_ADDED) <= table[0].keys():
        return {}
    runs = _by_run(table).items()
    return {name: rows for name, rows in runs if rows[0]["_checksum"] == _checksum(rows)}


def _by_run(table: list[dict[str, Any]]) -> _Packed:
    runs = defaultdict(list)
    for row in table:
        runs[row["_run"]].append(row)
    return runs


def _unpacked(rows: Rows) -> StoredRun:
    own = [{name: x for name, x in row.items() if name not in _ADDED} for row in rows]
    return StoredRun(own, json.loads(rows[0]["_platform"]))


def _checksum(rows: Rows) -> str:
    return digest(json.dumps([{**row, "_checksum": ""} for row in rows], default=repr))
