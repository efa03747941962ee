import naive
import numpy as np
import pytest
from helpers import (
    perfect_forecast,
    random_counts,
    random_forecast,
    random_hosts,
    random_sites,
    seeds,
    sticky,
)
from hypothesis import given, settings

from pagemig import Sites, price, simulate
from pagemig.policies import Decay, DynamicLocalMin, Follow, Hedge, Plan, Policy, Stay, WorkFunction


class Contrary(Policy):
    """Always as far from the request as can be."""

    def decide(self, requests, forecast):
        return self.space.distances[requests].argmax(axis=1)


def within_its_bound(positions, sites, requests, D):
    guard = simulate(DynamicLocalMin(), sites, requests, D).positions
    d = sites.distances

    def running_total(path):
        return np.cumsum(D * d[np.append(0, path[:-1]), path] + d[path, requests])

    return np.all(running_total(positions) <= 2 * running_total(guard) + 4 * D * d.max() + 1e-9)


@given(seeds)
@settings(max_examples=200)
def test_the_bound_holds_after_every_request_whatever_leads(rng):
    k, D = rng.integers(2, 7), rng.uniform(1, 12)
    sites, requests = random_sites(rng, k), sticky(rng, 400, k, rng.choice([0, 0.9, 1]))
    hostile = [Plan(weight=5), Contrary(), Stay(), Follow(sticky(rng, 400, k)), Decay(1, 99)]
    hedge = Hedge(
        rng.choice(hostile),
        rng.choice(hostile),
        threshold=rng.choice([0.1, 2, 1e6]),
        patience=rng.choice([None, 0.1, 3]),
    )
    paid = simulate(hedge, sites, requests, D, forecast=random_forecast(rng, 400, k))
    assert within_its_bound(paid.positions, sites, requests, D)


@given(seeds)
@settings(max_examples=25)
def test_the_bound_holds_against_an_adversary_that_watches(rng):
    sites, D = random_sites(rng, 4), rng.uniform(1, 8)
    running, requests, positions = Hedge().start(sites, D), [], []
    for t in range(300):
        if t % rng.integers(1, 9) == 0:
            site = sites.distances[running.position].argmax()
        lure = perfect_forecast(np.array([sites.distances[site].argmax()]), 4, 40)
        requests.append(site)
        positions.append(running.step(np.array([site]), lure)[0])
    assert within_its_bound(np.array(positions), sites, np.array(requests), D)


def test_the_guard_takes_over_and_hands_back():
    sites, requests = Sites(1 - np.eye(2)), np.tile(np.repeat([0, 1], 30), 20)
    wrong_at_first = Follow(np.append(1 - requests[:300], requests[300:]))
    running = Hedge(wrong_at_first, wrong_at_first).start(sites, 4)
    running.step(requests)
    assert (running.leaders[100:300] == 2).any()
    assert (running.leaders[-300:] == 0).all()


@given(seeds)
@settings(max_examples=30)
def test_hedge_equals_its_twin(rng):
    sites, requests, D = random_sites(rng, 4, "plane"), sticky(rng, 90, 4, 0.93), rng.uniform(1, 4)
    mixed = np.where(sticky(rng, 90, 2, 0.95), requests, rng.integers(4))
    parts = Follow(mixed), rng.choice([Decay(), Contrary()]), DynamicLocalMin()
    paths = [simulate(part, sites, requests, D).positions for part in parts]
    paid = simulate(Hedge(*parts, threshold=1.3, credit=3.1), sites, requests, D)
    assert paid.positions.tolist() == naive.hedge(sites.distances, requests, D, 0, paths, 1.3, 3.1)


@pytest.mark.parametrize("spoiled", [slice(0), slice(2000, 4000), slice(None)])
def test_it_follows_the_plan_exactly_while_that_pays(spoiled):
    rng, D = np.random.default_rng(0), 10
    sites, requests = random_sites(rng, 8, "plane"), sticky(rng, 6000, 8, 0.95)
    forecast = perfect_forecast(requests, 8, 40)
    forecast.probabilities[spoiled] = np.roll(forecast.probabilities[spoiled], 3, axis=2)
    hedge, plan, rule = (
        simulate(policy, sites, requests, D, forecast=forecast)
        for policy in (Hedge(), Plan(), Decay())
    )
    if spoiled == slice(0):
        assert hedge.cost <= 1.02 * plan.cost < 0.9 * rule.cost
    elif spoiled == slice(None):
        assert hedge.cost <= 1.15 * rule.cost < plan.cost
    else:
        hedged, other, spoilt = (
            price(sites, requests[spoiled], paid.positions[spoiled], D).cost
            for paid in (hedge, rule, plan)
        )
        assert hedged <= 1.15 * other < spoilt
        assert hedge.positions[4500:].tolist() == plan.positions[4500:].tolist()


def test_without_trust_it_starts_on_the_rule():
    running = Hedge(Stay(), Stay(), trust=False).start(Sites(1 - np.eye(2)), 4)
    running.step(np.array([0, 1, 0]))
    assert running.leaders.tolist() == [1, 1, 1]


@given(seeds)
@settings(max_examples=200)
def test_on_other_hosts_and_by_periods_the_bound_is_against_the_work_function(rng):
    periods, D = rng.random() < 0.5, rng.uniform(1, 12)
    hosts = random_hosts(rng, rng.integers(2, 5), 4, periods)
    hosts.serve[:] **= 6  # so that a wrong host is dear
    requests, other = ((random_counts if periods else sticky)(rng, 300, 4) for _ in range(2))
    hostile = [Plan(weight=50), Stay(), Follow(other), Decay(1, 99)]
    hedge = Hedge(rng.choice(hostile), rng.choice(hostile), patience=rng.choice([None, 1]))
    rows, move = naive.tables(hosts, requests, D)

    def running_total(policy):
        path = simulate(policy, hosts, requests, D, forecast=random_forecast(rng, 300, 4)).positions
        return np.cumsum(move[np.append(0, path[:-1]), path] + rows[np.arange(300), path])

    slack = 4 * move.max() + periods * rows.max() + 1e-9
    assert np.all(running_total(hedge) <= 2 * running_total(WorkFunction()) + slack)


def test_old_savings_do_not_pay_for_thrashing_now():
    sites, calm = Sites(1 - np.eye(2)), np.arange(40_000) // 130 % 2
    requests = np.append(calm, np.random.default_rng(0).integers(2, size=2000))

    def cost_of_the_noise(patience):
        path = simulate(
            Hedge(Decay(1, 40), Decay(1, 40), patience=patience), sites, requests, 20
        ).positions
        return price(sites, requests[-2000:], path[-2000:], 20).cost

    assert cost_of_the_noise(3) < 1500 < 10_000 < cost_of_the_noise(None)
