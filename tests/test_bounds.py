"""The search's second bound, and its pauses, change no answer."""

from dataclasses import replace

import numpy as np
import pytest
from markets import random_cohort, random_preference

from mlcm_core._numeric import unpad
from mlcm_core.cohort import Catalogue, Rules
from mlcm_core.demand import Network, _search, best_schedule, build_demand

NEVER = 10**18


def answers(monkeypatch, limits, models, rules, prices, solver="search"):
    monkeypatch.setattr(_search, "_limits", lambda rules: limits)
    demand, count = build_demand(models, rules, solver=solver), len(models)
    everybody, low, high = np.arange(count), np.full(count, 0.85), np.full(count, 1.03)
    # The second menus start from the first.
    found = [demand.menus(p, low, high).schedules.tolist() for p in (prices, prices[::-1].copy())]
    held = demand.best(everybody, prices, low)
    found += [held.tolist(), demand.best(everybody, prices, high * np.inf).tolist()]
    found.append((demand.envied(everybody, prices, held, everybody, high) >= 0).tolist())
    for model, own, ties, row in zip(models, rules, demand.ties, held, strict=True):
        options = {"excluded": [unpad(row)], "ties": ties, "solver": solver}
        found.append(best_schedule(model, own, prices, 0.85, **options))
    return found


@pytest.mark.parametrize("limits", [(0, NEVER), (0, 1), (20, 30), (NEVER, 1)])
@pytest.mark.parametrize("kind", ["network", "reported"])
def test_any_limits_give_the_tables_answers(monkeypatch, kind, limits):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        rules = random_cohort(rng).rules
        models = [random_preference(kind, 8, rng) for _ in rules]
        market = (models, rules, rng.uniform(0, 0.7, 8) * (rng.random(8) < 0.75))
        expected = answers(monkeypatch, limits, *market, solver="table")
        assert answers(monkeypatch, limits, *market) == expected


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("weight", [0.1, 0.3, 0.9])  # at 0.9 all units fill up, and ties decide
def test_both_bounds_agree_on_long_schedules(monkeypatch, scale, weight):
    for seed in range(3):
        rng, models = np.random.default_rng(seed), []
        cliques = tuple(tuple(sorted(rng.choice(22, 3, replace=False).tolist())) for _ in range(6))
        own = Rules(Catalogue(rng.choice([0, 0.5, 1], 22), cliques), 9, 4.0, np.ones(22, bool))
        rules = [own, replace(own, max_credits=np.inf, max_courses=6), replace(own, max_courses=8)]
        for units in (20, 3, 9):
            weights = rng.uniform(0, weight, (22, units)) * (rng.random((22, units)) < 0.7)
            weights[-4:] = weights[-1]  # equal courses make the program degenerate
            biases, output = rng.uniform(-0.5, 0.2, units), rng.uniform(-0.3, 1, units)
            models.append(Network((weights,), (biases.clip(max=0),), scale * output.clip(min=0)))
        market = (models, rules, rng.uniform(0, 0.4, 22) * (rng.random(22) < 0.75))
        expected = answers(monkeypatch, (NEVER, NEVER), *market)
        assert answers(monkeypatch, (0, NEVER), *market) == expected
        assert answers(monkeypatch, (3000, 5000), *market) == expected


def test_the_second_bound_ends_a_search_that_the_first_cannot(monkeypatch):
    rng = np.random.default_rng(0)
    rules = Rules(Catalogue(rng.choice([0.5, 1], 200)), 10, 5.0, np.ones(200, bool))
    weights = rng.uniform(0, 0.2, (200, 12)) * (rng.random((200, 12)) < 0.3)
    weights[:25] = rng.uniform(0, 0.3, (25, 12))  # as if she had listed these
    model = Network((weights,), (-rng.uniform(0, 0.1, 12),), rng.uniform(0, 100, 12))
    market = (model, rules, np.where(np.arange(200) < 25, 0.25, 0.01), 1)

    def paused(*_):
        raise TimeoutError

    monkeypatch.setattr(_search, "_answer", paused)
    assert best_schedule(*market)
    monkeypatch.setattr(_search, "_limits", lambda rules: (NEVER, _search._CALL))
    with pytest.raises(TimeoutError):
        best_schedule(*market)
