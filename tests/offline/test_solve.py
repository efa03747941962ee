import naive
import numpy as np
import pytest
from helpers import random_counts, random_hosts, random_sites, seeds, sticky
from hypothesis import given, settings
from scipy.optimize import minimize

from pagemig import InputError, Plane, Sites, price, solve
from pagemig.core._globe import great_circle, nearest, unit_vectors
from pagemig.offline import _dp
from pagemig.offline._solve import discrete_path

PAIR = Sites([[0, 1], [1, 0]])


@given(seeds)
def test_solve_equals_brute_force(rng):
    k, n, D = rng.integers(1, 5), rng.integers(0, 6), rng.choice([1, 1.5, 2, 3.7])
    sites, requests, start = random_sites(rng, k), sticky(rng, n, k, 0.4), rng.integers(k)
    best = solve(sites, requests, D, start)
    assert best.cost == pytest.approx(naive.brute_force(sites.distances, requests, D, start))
    assert best.cost == pytest.approx(
        naive.cost(sites.distances, requests, best.positions, D, start)
    )


@given(seeds)
@settings(max_examples=300)
def test_solve_equals_the_plain_dynamic_program(rng):
    k, D = rng.choice([2, 3, 7, 8, 9, 20, 33, 70]), rng.choice([1, 2.5, 10, 60])
    sites, requests = random_sites(rng, k), sticky(rng, 300, k, rng.choice([0, 0.7, 0.97]))
    assert solve(sites, requests, D, 1).cost == pytest.approx(
        naive.optimum(sites.distances, requests, D, 1)
    )


@given(seeds)
def test_moving_on_a_grid_equals_brute_force(rng):
    sites, requests, block = random_sites(rng, 3), sticky(rng, 11, 3, 0.5), rng.integers(2, 5)
    path = discrete_path(sites, requests, 2.0, 0, block)
    assert price(sites, requests, path, 2).cost == pytest.approx(
        naive.brute_force(sites.distances, requests, 2, 0, block)
    )


@pytest.mark.parametrize("kind", ["plane", "uniform"])
@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("k", [9, 40, 70])
def test_a_table_built_in_segments_gives_the_same_path(monkeypatch, kind, block, k):
    rng = np.random.default_rng(0)
    sites, requests = random_sites(rng, k, kind), sticky(rng, 2000, k, 0.6)
    whole = discrete_path(sites, requests, 4.0, 0, block)
    monkeypatch.setattr(_dp, "_TABLE_BYTES", 500)
    assert discrete_path(sites, requests, 4.0, 0, block).tolist() == whole.tolist()


@given(seeds)
def test_scaling_and_relabelling_change_nothing(rng):
    sites, requests, order = random_sites(rng, 6), sticky(rng, 80, 6), rng.permutation(6)
    other, new = Sites(7 * sites.distances[np.ix_(order, order)]), np.argsort(order)
    assert solve(other, new[requests], 3, new[0]).cost == pytest.approx(
        7 * solve(sites, requests, 3, 0).cost
    )


def test_on_a_tie_the_object_stays():
    assert solve(PAIR, [1, 1], D=2, start=0).moves == 0


def test_a_schedule_splits_its_cost():
    paid = price(PAIR, [1, 0, 1], [0, 1, 1], D=5, start=0)
    assert (paid.move_cost, paid.serve_cost, paid.moves, paid.cost) == (5, 2, 1, 7)


def test_in_the_plane_the_best_position_is_no_request_point():
    corners = np.array([[np.cos(a), np.sin(a)] for a in np.arange(3) * 2 * np.pi / 3] * 20)
    best = solve(Plane(), corners, D=5, start=corners[0])
    over_points = price(
        Plane(), corners, discrete_path(Plane(), corners, 5.0, corners[0]), 5, corners[0]
    )
    assert best.cost < 0.95 * over_points.cost
    assert np.abs(best.positions[30]).max() < 0.2


@given(seeds)
@settings(max_examples=8)
def test_no_local_search_improves_on_the_plane_optimum(rng):
    points = 1e6 + rng.normal(size=(4, 2)) * rng.choice([1e-2, 1, 1e4])
    best = solve(Plane(), points, 1.5, points[-1])

    def cost(flat):
        return price(Plane(), points, flat.reshape(-1, 2), 1.5, points[-1]).cost

    for first in (points, best.positions):
        assert best.cost <= minimize(cost, first.ravel(), method="Powell").fun * (1 + 1e-5)


def test_the_globe_agrees_with_haversine():
    rng = np.random.default_rng(0)
    places, others = (rng.uniform([-90, -180], [90, 180], (n, 2)) for n in (12, 30))
    table = [[naive.haversine(a, b) for b in places] for a in places]
    assert great_circle(places) == pytest.approx(np.array(table))
    closest = [np.argmin([naive.haversine(a, b) for b in places]) for a in others]
    assert nearest(unit_vectors(others), unit_vectors(places)).tolist() == closest


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(PAIR, [0], D=0.5), "1 or more"),
        (lambda: solve(PAIR, [0], D=float("nan")), "finite"),
        (lambda: solve(PAIR, [2], D=1), "from 0 to 1"),
        (lambda: solve(PAIR, [-1], D=1), "from 0 to 1"),
        (lambda: solve(PAIR, [0.5], D=1), "whole numbers"),
        (lambda: solve(PAIR, [0], D=1, start=5), "start"),
        (lambda: solve(Plane(), [1, 2, 3], D=1), "points"),
        (lambda: solve(np.eye(2), [0], D=1), "Sites"),
        (lambda: price(PAIR, [0, 1], [0], D=1), "one for each"),
        (lambda: Sites([[0, 1]]), "square"),
        (lambda: Sites([[0, 1], [2, 0]]), "both directions"),
        (lambda: Sites([[0, -1], [-1, 0]]), "negative"),
        (lambda: Sites([[0, 1, 5], [1, 0, 1], [5, 1, 0]]), "triangle"),
        (lambda: Sites([[0, 1], [1, 0]], ["a", "a"]), "both named"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


@given(seeds)
@settings(max_examples=200)
def test_on_other_hosts_and_by_periods_solve_equals_its_twin(rng):
    periods, k, D = rng.random() < 0.5, rng.choice([1, 2, 5, 12, 40, 70]), rng.choice([1, 2.5, 30])
    hosts, requests = (
        random_hosts(rng, k, 7, periods),
        (random_counts if periods else sticky)(rng, 80, 7),
    )
    rows, move = naive.tables(hosts, requests, D)
    best = solve(hosts, requests, D, k - 1)
    assert best.cost == pytest.approx(naive.rows_optimum(rows, move, k - 1))
    assert best.cost == pytest.approx(naive.rows_cost(rows, move, best.positions, k - 1))


@given(seeds)
@settings(max_examples=20)
def test_in_the_plane_the_solvers_noise_is_no_move(rng):
    points = rng.normal(size=(60, 2)) * rng.choice([1e-3, 1, 1e3])
    assert solve(Plane(), points, 61, (0, 0)).moves == 0  # 60 requests cannot pay for a move
    jump = np.repeat([[0, 0], points[0]], 30, axis=0)
    assert solve(Plane(), jump, 5, (0, 0)).moves == 1
    legs = np.linalg.norm(np.diff(solve(Plane(), points, 4).positions, axis=0), axis=1)
    assert np.all((legs == 0) | (legs > 1e-5 * np.abs(points).mean()))
