"""The kernels of the shared limits, each beside an exact solver."""

from itertools import product

import numpy as np
import pytest
from helpers import random_hosts, seeds
from hypothesis import given, settings
from scipy.integrate import quad
from scipy.optimize import linear_sum_assignment
from scipy.stats import t as student

from pagemig.core._prices import CLOSED, move_costs, prices_of, repriced
from pagemig.engine.limits._paths import Workspace, expected_excess, priced_path
from pagemig.engine.limits._settle import UNLIMITED, Options, settle


@given(seeds)
def test_a_priced_path_is_the_cheapest_of_all_paths(rng):
    sites, D = random_hosts(rng, 3, 3, periods=True), rng.uniform(1, 4)
    costs, tolls, path = rng.uniform(0, 9, (5, 3)), rng.uniform(0, 2, 5), np.empty(5, np.int64)

    def price(hosts):
        before = np.array([1, *hosts[:-1]])
        moving = D * sites.distances[before, hosts] + (sites.overhead + tolls) * (before != hosts)
        return moving.sum() + costs[np.arange(5), hosts].sum()

    work = Workspace(costs.copy(), tolls, np.empty(3), np.empty((2, 3), np.int16))
    found = priced_path(repriced(prices_of(sites, 7), D, np.zeros(3)), work, 1, path)
    assert found == pytest.approx(price(path))
    assert found == pytest.approx(min(map(price, map(list, product(range(3), repeat=5)))))


@given(seeds)
def test_a_moves_overhead_does_not_depend_on_the_objects_D(rng):
    sites, D, hosts = random_hosts(rng, 4, 3, periods=True), rng.uniform(1, 50, 4), np.arange(4)
    expected = D[:, None] * sites.distances + sites.overhead * (1 - np.eye(4))
    assert move_costs(prices_of(sites, 7), D, hosts) == pytest.approx(expected)


@pytest.mark.parametrize("load", [10, 90, 100, 400])
def test_the_expected_excess_is_that_of_a_heavy_tailed_error(load):
    error = student(2, load, 0.2 * load / np.sqrt(2))  # its mean absolute size is a fifth
    assert expected_excess(load, 100, 0.2) == pytest.approx(quad(error.sf, 100, np.inf)[0], 1e-5)
    assert expected_excess(load, 100, 0.0) == max(0, load - 100)


def random_options(rng, objects, hosts, sizes):
    """Objects that fit where they are, and have their own costs and open hosts."""
    at = rng.integers(hosts, size=objects)
    slots = np.bincount(at, sizes, hosts) + rng.integers(0, 3, hosts)
    costs = rng.uniform(0, 1, (objects, hosts)) + rng.uniform(0, 2, hosts)
    shut = (rng.random(costs.shape) < 0.2) & (np.arange(hosts) != at[:, None])
    return Options(costs + CLOSED * shut, at, sizes, rng.random(objects) < 0.2), slots


@given(seeds)
def test_settling_keeps_the_hard_limits_and_costs_no_more(rng):
    options, slots = random_options(rng, 30, 4, rng.choice([0, 0.5, 1, 3], 30))
    moves, each = rng.choice([0, 1, 2, 5, UNLIMITED]), np.arange(30)
    hosts = settle(options, slots, moves)
    assert (np.bincount(hosts, options.sizes, 4) <= slots + 1e-6).all()
    assert (hosts != options.hosts).sum() <= moves
    assert (hosts == options.hosts)[options.held].all()
    assert options.costs[each, hosts].sum() <= options.costs[each, options.hosts].sum()


def test_settling_comes_close_to_the_exact_assignment():
    rng, gained, possible = np.random.default_rng(0), 0, 0
    for _ in range(30):
        options, slots = random_options(rng, 60, 5, np.ones(60))
        costs, each = np.minimum(options.costs, 1e6), np.arange(60)
        hosts = settle(options._replace(held=np.zeros(60, bool)), slots, UNLIMITED)
        seats = np.repeat(np.arange(5), slots.astype(int))
        best = seats[linear_sum_assignment(costs[:, seats])[1]]
        gained += (costs[each, options.hosts] - costs[each, hosts]).sum()
        possible += (costs[each, options.hosts] - costs[each, best]).sum()
    assert 0.97 * possible <= gained <= possible + 1e-6


@settings(max_examples=300)
@given(seeds)
def test_objects_leave_a_closed_host_within_the_slots_whenever_that_is_possible(rng):
    options, slots = random_options(rng, 12, 5, np.ones(12))
    costs = options.costs + CLOSED * (rng.random((12, 5)) < 0.4)
    costs[:, 0] = CLOSED
    costs[(costs >= CLOSED).all(axis=1), 1] = 1
    seats = np.repeat(np.arange(5), slots.astype(int))
    is_shut = costs[:, seats] >= CLOSED
    possible = not is_shut[linear_sum_assignment(is_shut)].any()
    hosts = settle(options._replace(costs=costs), slots, UNLIMITED)
    assert (costs[np.arange(12), hosts] < CLOSED).all()
    assert (np.bincount(hosts, minlength=5) <= slots).all() == possible


def test_the_moves_go_to_those_that_must_leave_and_then_to_those_that_gain_most():
    costs = np.array([[5.0, 0], [9, 0], [CLOSED, 50], [7, 0]])
    options = Options(costs, np.zeros(4, np.int64), np.ones(4), np.array([0, 0, 1, 0], bool))
    chosen = [settle(options, np.full(2, np.inf), moves).tolist() for moves in (1, 2, 3)]
    assert chosen == [[0, 0, 1, 0], [0, 1, 1, 0], [0, 1, 1, 1]]


@given(seeds)
def test_moves_that_are_made_in_their_turns_each_find_room(rng):
    options, slots = random_options(rng, 30, 4, rng.choice([0.5, 1, 3], 30))
    turns, used = np.empty(30, np.int64), np.bincount(options.hosts, options.sizes, 4)
    hosts = settle(options, slots, UNLIMITED, turns=turns)
    for i in sorted(np.flatnonzero(hosts != options.hosts), key=turns.__getitem__):
        used[hosts[i]] += options.sizes[i]
        assert used[hosts[i]] <= slots[hosts[i]] + 1e-6
        used[options.hosts[i]] -= options.sizes[i]
