"""At full scale, an experiment's finished runs move into one file."""

import os

import pyarrow.parquet as pq
import pytest
from experiments import results
from pandas.testing import assert_frame_equal

from conftest import ROOT
from mlcm_core import InputError
from mlcm_core.study import RunError, Study
from mlcm_core.study.runs._pack import load_pack, pack_runs
from mlcm_core.study.runs._store import StoredRun


def full(out, count=4, **options):
    return results(out, range(count), scale="full", **options)


def only_file(out):
    (path,) = out.glob("data/full/*/*.parquet")
    return path


def test_packed_runs_equal_loose_ones_and_later_runs_join_them(tmp_path):
    loose = results(tmp_path, range(4))
    full(tmp_path, 2)
    assert_frame_equal(full(tmp_path), loose)
    full(tmp_path, 3)
    assert pq.read_table(only_file(tmp_path))["_seed"].to_pylist() == [0, 1, 2, 3]
    assert_frame_equal(full(tmp_path, mode="verify"), loose)


def test_an_edited_row_fails_to_verify_and_only_its_run_is_computed_again(tmp_path):
    before, path = full(tmp_path), only_file(tmp_path)
    table = pq.read_table(path)
    averages = table["average"].to_pylist()
    averages[2] += 1e-9
    place = table.column_names.index("average")
    pq.write_table(table.set_column(place, "average", [averages]), path)
    with pytest.raises(RunError, match=r"1 of 4 runs.*altered in market/.*seed 2"):
        full(tmp_path, mode="verify")
    assert_frame_equal(full(tmp_path), before)
    kept = set(pq.read_table(path)["seconds"].to_pylist()) & set(table["seconds"].to_pylist())
    assert len(kept) == 3


def test_an_edited_row_with_a_mended_checksum_fails_to_verify(tmp_path):
    full(tmp_path, 2)
    name, run = next(iter(load_pack(path := only_file(tmp_path)).items()))
    forged = StoredRun([{**run.rows[0], "average": 99.0}], run.platform)
    pack_runs(path, {name: (forged, {}, 0)})
    with pytest.raises(RunError, match=r"seed 0: average is stored as 99\.0"):
        full(tmp_path, 2, mode="verify")


def test_a_truncated_pack_is_computed_again(tmp_path):
    before = full(tmp_path)
    os.truncate(only_file(tmp_path), 500)
    assert_frame_equal(full(tmp_path), before)


def uneven(row, seed):
    return row


@pytest.mark.parametrize("other", [{"y": "text"}, {"y": 1, "z": 2}])
def test_runs_that_fit_no_one_table_stay_whole(tmp_path, other):
    settings = [{"row": {"y": 1}}, {"row": other}]
    study = Study("test", "full", tmp_path, jobs=1)
    for setting in settings:
        study.run(uneven, [setting], [0])
    again = Study("test", "full", tmp_path, mode="draw")
    for setting in settings:
        found = again.run(uneven, [setting], [0]).drop(columns=["row", "seed"])
        assert found.to_dict("records") == [setting["row"]]


def test_packs_of_format_1_keep_opening_and_later_ones_are_refused(tmp_path):
    path = ROOT / "tests/fixtures/v1/pack.parquet"
    assert load_pack(path)["run"].rows == [{"mechanism": "cm", "queries": 0, "average": 79.5}]
    later = pq.read_table(path).replace_schema_metadata({"mlcm": '{"format_version": 2}'})
    pq.write_table(later, tmp_path / "pack.parquet")
    with pytest.raises(InputError, match="needs a newer release"):
        load_pack(tmp_path / "pack.parquet")
