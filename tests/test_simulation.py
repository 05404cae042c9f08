import numpy as np
import pytest

from mlcm_core import Course, InputError
from mlcm_core.demand import reported
from mlcm_core.simulation import (
    Mistakes,
    Setting,
    Synergy,
    TruePreference,
    shortfalls,
    simulate,
    synergy_sets,
)


def test_the_papers_latent_space_example():
    cells = np.array([(n % 6, n // 6) for n in range(30)])
    substitutes, complements = ({j + 1 for j in members} for members in synergy_sets(cells, 8))
    assert (substitutes, complements) == ({9, 3, 8, 10, 15}, {9, 2, 4, 14, 16})


def test_synergies_apply_to_held_courses_and_welfare_may_drop_any():
    truth = TruePreference(np.array([100.0, 10, 50, 20]), (Synergy.of((0, 1, 3), -0.4),))
    assert Synergy.of((0, 1, 2, 3), 0.4).factors == pytest.approx((0, 0.4, 0.72, 0.976))
    assert truth.value((0, 1, 2)) == pytest.approx(110 * 0.6 + 50)
    assert truth.utility((0, 1, 2)) == 150


@pytest.mark.parametrize(
    ("setting", "favourites", "counts"),
    [
        (Setting(), 2.6, (12.49, 6.17, 0.98)),
        (Setting(popular=6), 3.85, (12.49, 6.16, 1.08)),
        (Setting("additive"), 6.1, (9.49, 7.96, 0)),
    ],
)
def test_reports_match_the_papers_calibration(setting, favourites, counts):
    instances = [simulate(setting, seed) for seed in range(20)]
    reports = [report for instance in instances for report in reported(instance.cohort)]
    truths = [truth for instance in instances for truth in instance.truths.values()]
    found = np.mean(
        [((r.base > 0).sum(), (r.base >= 50).sum(), len(r.pairs)) for r in reports], axis=0
    )
    assert found == pytest.approx(counts, abs=0.2)
    assert np.mean([(truth.base >= 50).sum() for truth in truths]) == pytest.approx(
        favourites, abs=0.05
    )


def test_without_mistakes_a_report_is_exact_on_pairs():
    instance = simulate(Setting(gamma=0, students=20), 0)
    pairs = np.column_stack(np.triu_indices(25, 1)).astype(np.int16)
    for report, truth in zip(reported(instance.cohort), instance.truths.values(), strict=True):
        assert report.values(pairs) == pytest.approx(truth.values(pairs))


def test_supply_and_mistakes_change_nothing_else():
    a, b = simulate(Setting(), 3), simulate(Setting(supply_ratio=1.1, gamma=0.5), 3)
    assert b.with_seats(25).with_mistakes(Setting().profile).cohort == a.cohort
    assert b.cohort.courses[0].capacity == 22


def test_timetables_have_the_stated_shapes():
    courses = simulate(Setting(students=1), 0).cohort.courses
    hours = [tuple(sorted((m.end - m.start) // 60 for m in course.meets)) for course in courses]
    assert (set(hours[:12]), set(hours[12:])) == ({(1, 2), (2,)}, {(2, 3), (2, 2)})
    assert all(len({m.day for m in c.meets}) == len(c.meets) for c in courses)
    assert all(m.start >= 8 * 60 and m.end <= 20 * 60 for c in courses for m in c.meets)


def test_a_larger_catalogue_does_not_lengthen_reports():
    cohort = simulate(Setting(courses=200, popular=72), 0).cohort
    assert np.mean([len(report.values) for report in cohort.reports.values()]) == pytest.approx(
        12.5, abs=0.2
    )


def test_answers_are_wrong_at_the_stated_rate():
    instance = simulate(Setting("additive", students=1), 0)
    ask = instance.asker(0.16)
    assert np.mean([ask("S1", ("C01",), ("C01", "C02")) for _ in range(3000)]) == pytest.approx(
        0.16, abs=0.02
    )


def test_shortfalls_measure_an_unfair_and_wasteful_allocation():
    table = {(): 0, (0,): 1, (1,): 3, (0, 1): 4}
    swapped = {(): 0, (0,): 3, (1,): 1, (0, 1): 4}
    wasteful = shortfalls([table, swapped], [(0,), (1,)], [1, 1], [1, 1], [1, 1])
    assert wasteful == {"envy": 0, "maximin_share": 0, "best_affordable": 2, "pareto": 2}
    unfair = shortfalls([table, table], [(0, 1), ()], [2, 1], [0.5, 0.5], [1, 0])
    assert (unfair["envy"], unfair["maximin_share"]) == (1, 1)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Setting(popular=3, favourites=4), "favourites"),
        (lambda: Setting(popular=26), "popular"),
        (lambda: Setting(gamma=2.5), "gamma"),
        (lambda: Setting(supply_ratio=-1), "supply_ratio"),
        (lambda: Setting(students=0), "students"),
        (lambda: Setting("linear"), "preferences"),
        (lambda: Mistakes(forget_base=1.2), "forget_base"),
        (lambda: Mistakes(base_noise=float("nan")), "base_noise"),
        (lambda: simulate(Setting(students=1)).asker(1.5), "wrong"),
        (lambda: Course("A", -1), "capacity"),
        (lambda: Course("A", 5, 4), "max_capacity"),
    ],
)
def test_an_impossible_setting_names_its_parameter(make, named):
    with pytest.raises(InputError, match=named):
        make()
