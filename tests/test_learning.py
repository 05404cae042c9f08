from dataclasses import replace

import numpy as np
import pytest
import torch
from markets import random_preference

from mlcm_core._numeric import indicators, pad, stream, unpad
from mlcm_core.demand import Pairwise, list_schedules, reported, sample_schedules
from mlcm_core.learning import Hyperparameters, _projection, cardinal_data, project, train_networks
from mlcm_core.learning.mvnn import MVNN, _Adam, fit_cardinal, fit_ordinal, random_network
from mlcm_core.simulation import Setting, simulate

INSTANCE = simulate(Setting(students=6), 11)
COHORT, STUDENTS = INSTANCE.cohort, list(INSTANCE.truths)
SAMPLE = sample_schedules(COHORT.rules[0], 300, np.random.default_rng(0), np.zeros(25), 1)
COMPARISONS = [(unpad(SAMPLE[n]), unpad(SAMPLE[n + 1])) for n in range(8)]


@pytest.fixture(scope="module")
def learners():
    return train_networks(COHORT, STUDENTS)


def test_the_data_set_has_the_three_types_of_the_paper():
    base = np.array([80.0, 60, 50, 40, 30, 20] + [0] * 19)
    report = Pairwise(base, np.array([[0, 1]]), np.array([-25.0]))
    data = cardinal_data(report, COHORT.rules[0], np.random.default_rng(0))
    assert np.bincount(data.types).tolist() == [0, 7, 100, 100]
    assert data.values[:7].tolist() == [80, 60, 50, 40, 30, 20, 115]
    forgotten = (data.schedules > 5).sum(axis=1)
    assert ((forgotten > 0) == (data.types == 3)).all()
    assert all(len(set(unpad(row))) == 5 for row in data.schedules[7:])
    assert data.values == pytest.approx(report.values(data.schedules) + 10 * forgotten)


@pytest.mark.parametrize("hidden", [(), (20,), (10, 10), (8, 8, 8)])
def test_a_trained_network_is_monotone_and_zero_on_the_empty_schedule(hidden):
    settings = Hyperparameters(hidden=hidden, cardinal_epochs=15)
    for learner in train_networks(COHORT, STUDENTS[:2], hyperparameters=settings).values():
        for model in (learner.fit([]), learner.fit(COMPARISONS)):
            assert model.value(()) == 0
            assert model.values(SAMPLE).max() > 0
            for kept in range(5):
                shorter, longer = SAMPLE[:, :kept].copy(), SAMPLE[:, : kept + 1].copy()
                assert (model.values(shorter) <= model.values(longer) + 1e-9).all()


@pytest.mark.parametrize("kind", ["linear", "network", "deep"])
def test_the_torch_module_computes_what_the_network_does(kind):
    networks = [random_preference(kind, 25, np.random.default_rng(seed)) for seed in range(3)]
    x = torch.from_numpy(indicators(SAMPLE, 25)).double().expand(3, -1, -1)
    expected = np.stack([network.values(SAMPLE) for network in networks])
    assert MVNN(networks, torch.float64)(x).detach().numpy() == pytest.approx(expected)


def test_the_functional_optimiser_is_adam_on_the_loss_with_its_penalty():
    network = random_network(25, (6,), np.random.default_rng(0))
    ours, theirs = MVNN([network], torch.float64), MVNN([network], torch.float64)
    x = torch.from_numpy(indicators(SAMPLE, 25)).double()[None]
    optimiser, reference = _Adam(ours, 0.01, 0.001), torch.optim.Adam(theirs.parameters(), 0.01)
    for _ in range(20):
        optimiser.step((ours(x) - 1).abs().mean())
        reference.zero_grad()
        penalty = sum(p.square().sum() for p in theirs.parameters())
        ((theirs(x) - 1).abs().mean() + 0.001 * penalty).backward()
        reference.step()
        theirs.clamp_()
    assert ours.networks()[0].values(SAMPLE) == pytest.approx(theirs.networks()[0].values(SAMPLE))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"hidden": (7,), "cardinal_l2": 0},
        {"batch_size": 500},
        {"t2_schedules": 0, "batch_size": 5},
    ],
)
def test_the_compiled_cardinal_step_equals_torchs(change):
    # Over many more epochs rounding flips the sign of some error, and the two paths part.
    settings = Hyperparameters(cardinal_epochs=3, **change)
    learners = train_networks(COHORT, STUDENTS, hyperparameters=settings)
    for report, (student, learner) in zip(reported(COHORT), learners.items(), strict=True):
        rng = stream(0, "network", student)
        data = cardinal_data(report, COHORT.rules[0], rng, settings)
        data = replace(data, values=data.values / learner.scale)
        [expected] = fit_cardinal([data], 25, [rng], settings)
        assert learner.cardinal.values(SAMPLE) == pytest.approx(expected.values(SAMPLE), abs=1e-4)


def test_a_student_with_no_report_and_no_course_still_gets_a_network():
    barred = replace(COHORT.students[0], ineligible=frozenset(c.id for c in COHORT.courses))
    cohort = replace(COHORT, students=[barred], reports={})
    assert train_networks(cohort, [barred.id])[barred.id].fit([]).value(()) == 0


@pytest.mark.parametrize("l2", [0, 1e-5])
def test_the_compiled_ordinal_step_equals_torchs(learners, l2):
    pairs = np.column_stack([np.arange(8), np.arange(1, 9)])
    for learner in learners.values():
        learner = replace(learner, hyperparameters=Hyperparameters(ordinal_l2=l2))
        points = learner.scale * learner.points
        expected = fit_ordinal(learner.cardinal, SAMPLE[:9], pairs, points, learner.hyperparameters)
        found = learner.fit(COMPARISONS).values(SAMPLE)
        assert found == pytest.approx(expected.values(SAMPLE) * learner.scale, rel=1e-5)


def test_a_network_fits_the_report_and_then_follows_an_answer(learners):
    for report, learner in zip(reported(COHORT), learners.values(), strict=True):
        data = cardinal_data(report, COHORT.rules[0], np.random.default_rng(1))
        before = learner.fit([])
        assert np.abs(before.values(data.schedules) - data.values).mean() < 0.05 * data.values.max()
        order = np.argsort(before.values(SAMPLE))
        worse, better = unpad(SAMPLE[order[150]]), unpad(SAMPLE[order[165]])
        assert (
            learner.probability([], worse, better)
            < 0.5
            < learner.probability([(worse, better)], worse, better)
        )


@pytest.mark.parametrize("hidden", [(20,), (10, 10)])
def test_a_network_is_the_same_alone_as_in_a_batch(hidden):
    settings = Hyperparameters(hidden=hidden, cardinal_epochs=20)
    learners = train_networks(COHORT, STUDENTS, hyperparameters=settings)
    for student in (STUDENTS[0], STUDENTS[-1]):
        alone = train_networks(COHORT, [student], hyperparameters=settings)[student]
        assert (alone.fit([]).values(SAMPLE) == learners[student].fit([]).values(SAMPLE)).all()


def test_projection_stays_in_the_language_and_keeps_the_order_of_schedules(learners):
    models = {student: learner.fit(COMPARISONS) for student, learner in learners.items()}
    schedules = list_schedules(COHORT.rules[0].catalogue, 5).schedules
    for student, report in project(COHORT, models).items():
        assert 0 <= report.base.min() <= report.base.max() <= 100
        assert np.abs(report.adjustments).max() <= 200
        assert (
            np.corrcoef(report.values(schedules), models[student].values(schedules))[0, 1] > 0.995
        )


def test_projection_of_a_large_catalogue_recovers_an_additive_model():
    cohort = simulate(Setting(students=1, courses=60, popular=20), 0).cohort
    model = random_preference("linear", 60, np.random.default_rng(0))
    report = project(cohort, {"S1": model})["S1"]
    assert report.values(pad([(j,) for j in range(60)])) == pytest.approx(model.output, abs=1e-3)


def test_projection_builds_one_design_for_each_kind_of_rules(monkeypatch):
    cohort = simulate(Setting(students=20, courses=10, popular=4), 0).cohort
    students = [
        replace(student, ineligible=frozenset({cohort.courses[n % 10].id}))
        for n, student in enumerate(cohort.students)
    ]
    cohort, rng, built = replace(cohort, students=students), np.random.default_rng(0), []
    models = {student.id: random_preference("linear", 10, rng) for student in students}
    design = _projection._Design
    monkeypatch.setattr(_projection, "_Design", lambda *args: built.append(args) or design(*args))
    reports = project(cohort, models)
    assert len(built) == 10
    assert list(reports) == list(models)
    for n, report in enumerate(reports.values()):
        assert report.base[n % 10] == 0
    alone = project(cohort, {"S20": models["S20"]})["S20"]
    assert alone.base.tolist() == reports["S20"].base.tolist()
    assert len(built) == 10  # a later call reuses the design
