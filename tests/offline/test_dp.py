"""The kernels of the dynamic program, on both sides of each size at which they change method."""

import itertools

import naive
import numba
import numpy as np
import pytest
from helpers import random_sites, sticky

from pagemig import Sites, price, solve
from pagemig.core._prices import CLOSED, new_prices, prices_of
from pagemig.offline._dp import cheapest_path, relax
from pagemig.offline._solve import discrete_path

SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 31, 32, 33, 48, 63, 64, 65, 80, 130]
KINDS = ["uniform", "plane", "line", "graph"]


@numba.njit
def relax_exactly(prices, value):
    relax(prices, value, np.empty((2, len(value)), np.int16))


@numba.njit(fastmath=True)
def relax_with_fastmath(prices, value):
    relax(prices, value, np.empty((2, len(value)), np.int16))


def path_by_the_tie_rule(d, requests, D, position):
    """Of equally good hosts, take the present one, else the cheapest of all, else the first."""
    values, ahead = [], np.zeros(len(d))
    for request in requests[::-1]:
        values.append(ahead + d[request])
        ahead = (values[-1] + D * d).min(axis=1)
    for value in values[::-1]:
        totals = value + D * d[position]
        preferred = (position, value.argmin(), totals.argmin())
        position = next(host for host in preferred if totals[host] == totals.min())
        yield position


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", SIZES)
def test_each_size_finds_the_optimum(k, kind):
    rng = np.random.default_rng(k)
    sites = random_sites(rng, k, kind)
    for D, stay in [(1, 0), (2.5, 0.5), (20, 0.9), (60, 0.97)]:
        requests = sticky(rng, 300, k, stay)
        expected = naive.optimum(sites.distances, requests, D, k - 1)
        assert solve(sites, requests, D, k - 1).cost == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("k", SIZES)
def test_each_size_finds_the_optimum_that_moves_on_a_grid(k):
    rng = np.random.default_rng(k)
    sites, requests = random_sites(rng, k, "plane"), sticky(rng, 200, k, 0.7)
    rows, move = naive.tables(sites, requests, 3.0)
    block_rows = np.add.reduceat(rows, np.arange(0, 200, 7))
    path = discrete_path(sites, requests, 3.0, 0, block=7)
    expected = naive.rows_optimum(block_rows, move, 0)
    assert price(sites, requests, path, 3).cost == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("kind", ["uniform", "graph"])
@pytest.mark.parametrize("k", SIZES[1:])
def test_each_size_breaks_ties_alike(k, kind):
    rng = np.random.default_rng(k)
    sites = random_sites(rng, k, kind)  # whole distances give many ties, and no rounding
    # No request repeats the last, since a run of equal requests would be taken as one step.
    requests = np.cumsum(rng.integers(1, min(k, 4), 300) * rng.choice([-1, 1], 300)) % k
    for D in (1, 2, 5):
        expected = list(path_by_the_tie_rule(sites.distances, requests, D, 0))
        assert solve(sites, requests, D, 0).positions.tolist() == expected


def test_more_chunks_than_an_integer_has_bits_find_the_optimum():
    rng = np.random.default_rng(0)
    sites, requests = random_sites(rng, 1100, "plane"), 1099 - sticky(rng, 40, 100, 0.5)
    expected = naive.optimum(sites.distances, requests, 2, 0)
    assert solve(sites, requests, 2, 0).cost == pytest.approx(expected, rel=1e-12)


def test_the_screen_keeps_savings_far_smaller_than_a_tick():
    rng = np.random.default_rng(0)
    points = np.vstack([1e-6 * rng.random((89, 2)), [[1, 1]]])
    sites = Sites(np.linalg.norm(points[:, None] - points, axis=2))
    requests = sticky(rng, 300, 89, 0.6)
    expected = naive.optimum(sites.distances, requests, 3, 0)
    assert solve(sites, requests, 3, 0).cost == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("k", [5, 70])
def test_tables_in_column_order_give_the_same_path(k):
    rng = np.random.default_rng(k)
    sites, requests = random_sites(rng, k, "plane"), sticky(rng, 100, k)
    d = np.asfortranarray(sites.distances)
    path = cheapest_path(new_prices(d, d, 2, uniform=False, late=False), requests, 0)
    assert path.tolist() == solve(sites, requests, 2, 0).positions.tolist()


@pytest.mark.parametrize("compiled", [relax_exactly, relax_with_fastmath])
@pytest.mark.parametrize(("k", "kind"), [*itertools.product(SIZES, KINDS), (1100, "plane")])
def test_relax_gives_each_host_its_best_offer(k, kind, compiled):
    rng = np.random.default_rng(k)
    sites = random_sites(rng, k, kind)
    for spread, closed_share in [(0.01, 0), (3, 0), (100, 0), (3, 0.5), (3, 1)]:
        value = rng.normal(0, spread, k) + CLOSED * (rng.random(k) < closed_share)
        expected = (value + 2.5 * sites.distances).min(axis=1)
        compiled(prices_of(sites, 2.5), value)
        assert value == pytest.approx(expected, rel=1e-12)
