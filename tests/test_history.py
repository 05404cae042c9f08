import shutil
from dataclasses import replace

import pytest

from conftest import ROOT
from mlcm_core import InputError, Report, mlcm, read_cohort, write_cohort
from mlcm_core.cli import main
from mlcm_core.elicitation import initial_learners
from mlcm_core.school import QueryDesk

EXAMPLE = read_cohort(ROOT / "data/example")


def last_year():
    """The example's courses, valued by students who all liked the same three."""
    liked = Report(dict(zip((c.id for c in EXAMPLE.courses), (90, 80, 70, 10), strict=False)))
    return replace(EXAMPLE, reports=dict.fromkeys(EXAMPLE.reports, liked))


@pytest.mark.parametrize("strategy", ["obis", "naive", "random"])
def test_other_strategies_refuse_a_history(strategy):
    with pytest.raises(InputError, match="only strategy 'bayes'"):
        mlcm(EXAMPLE, strategy=strategy, history=last_year())
    with pytest.raises(InputError, match="only strategy 'bayes'"):
        QueryDesk(ROOT / "data/example", strategy=strategy, history=last_year())


def test_the_desk_and_the_command_ask_what_the_library_asks(tmp_path):
    folder = shutil.copytree(ROOT / "data/example", tmp_path / "now")
    write_cohort(last_year(), tmp_path / "then")
    asked = {}
    mlcm(EXAMPLE, lambda s, *pair: asked.update({s: pair}), 1, "bayes", history=last_year())
    desk = QueryDesk(folder, strategy="bayes", history=tmp_path / "then")
    questions = {student: desk.next_query(student) for student in asked}
    assert asked == {student: (q.first, q.second) for student, q in questions.items()}
    plain = initial_learners(EXAMPLE, strategy="bayes")["S01"].fit([])
    assert desk.session("S01").model.base.tolist() != plain.base.tolist()
    options = ["--strategy", "bayes", "--history", str(tmp_path / "then"), "--queries"]
    assert main(["allocate", str(folder), "--out", str(tmp_path / "out"), *options]) == 0
    lines = (tmp_path / "out/queries.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert lines == [",".join([s, *map("|".join, pair)]) for s, pair in asked.items()]
