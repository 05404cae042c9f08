"""Rankings of networks go through rounded ceilings, and must still be exact."""

import numpy as np
import pytest

from mlcm_core.cohort import Catalogue, Rules
from mlcm_core.demand import Network, list_schedules, tie_breaks
from mlcm_core.demand._ceilings import ceilings, stacked_layers
from mlcm_core.demand._ranking import Ranking, _ascending

COURSES = 13


class Tabulated(Network):
    """The same utility, which a ranking takes from the exact table."""


def networks(kind, units, rng):
    """Usual networks, and those with ties, dead units, or sizes that strain 16 bits."""
    for _ in range(19):
        weights, biases = rng.uniform(0, 0.4, (COURSES, units)), -rng.uniform(0, 0.3, units)
        output = rng.uniform(0, 50, units)
        if kind == "ties":
            weights, biases, output = (weights > 0.3) / 2, biases * 0, output.round(-1)
        elif kind == "steep":
            weights, biases = weights * 1e6, biases * 3e6
        elif kind == "scales":
            output = output * 10.0 ** rng.integers(-12, 12, units)
        elif kind == "dead":
            output = output * (rng.random(units) < 0.2)
        yield Network((weights,), (biases,), output)


@pytest.mark.parametrize("kind", ["usual", "ties", "steep", "scales", "dead"])
@pytest.mark.parametrize(("units", "width"), [(1, 1), (7, 5), (20, 13)])
def test_ceilings_are_upper_bounds_and_leave_rankings_unchanged(kind, units, width):
    rng = np.random.default_rng(units)
    models = list(networks(kind, units, rng))
    catalogue = Catalogue(np.ones(COURSES), ((0, 1),))
    space = list_schedules(catalogue, width)
    table, worth = ceilings(stacked_layers(models), space)
    exact = Network.tabulate(models, space)
    assert (table[:, : len(models)] * worth >= exact).all()

    rules = [Rules(catalogue, width, np.inf, rng.random(COURSES) < 0.9) for _ in models]
    ties = tie_breaks(models, COURSES, rng)
    plain = [Tabulated(own.weights, own.biases, own.output) for own in models]
    assert stacked_layers(plain) is None
    orders = []
    for preferences in (models, plain):
        ranking = Ranking(preferences, rules, ties, space)
        while len(short := np.flatnonzero(ranking._progress.cutoffs > 0)):
            ranking.extend(short)
        orders.append([r[:n].tolist() for r, n in zip(ranking.rows, ranking.lengths, strict=True)])
    assert orders[0] == orders[1]


@pytest.mark.parametrize("fault", [(-1, -1, 1), (1, 1, 1), (1, -1, -1), (np.inf, -1, 1)])
def test_a_network_that_is_not_monotone_gets_no_ceilings(fault):
    weight, bias, output = fault
    network = Network((np.full((3, 2), weight),), (np.full(2, bias),), np.full(2, output))
    assert stacked_layers([network]) is None


@pytest.mark.parametrize("count", [0, 1, 2, 150, 3000])
def test_the_bucket_sort_is_a_stable_sort(count):
    keys = np.random.default_rng(count).normal(size=count)
    for own in (keys, keys.round(1), keys * 0, keys * 1e-310, keys**9):
        assert _ascending(own).tolist() == np.argsort(own, kind="stable").tolist()
