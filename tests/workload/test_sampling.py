import numpy as np
import pytest
from helpers import random_hosts, random_sites

from pagemig.core.demand._forms import demand_of
from pagemig.workload._attach import some_rows
from pagemig.workload._sampling import pieces, sample
from pagemig.workload._stretch import Stretch

RNG = np.random.default_rng(0)
SITES, HOSTS = random_sites(RNG, 2), random_hosts(RNG, 2, 2, periods=True)


def stretch(name, places):
    demand = demand_of(SITES if places.ndim == 1 else HOSTS, places)
    return Stretch(f"{name:03}", demand, 0, np.arange(len(places)), 0)


@pytest.mark.parametrize("busy", [0, 1, 57, 199])
def test_a_busy_object_has_its_share_of_the_sample_all_through_time(busy):
    log = [stretch(i, np.zeros(400_000 if i == busy else 3000, int)) for i in range(200)]
    drawn = sample(SITES, log, 60_000)
    assert sum(len(window.rows) for window in drawn) == pytest.approx(60_000, rel=0.15)
    of_busy = [window for window in drawn if int(window.name) == busy]
    assert sum(window.weight * len(window.rows) for window in of_busy) == pytest.approx(
        400_000, rel=0.1
    )
    assert np.histogram([window.rows[0] for window in of_busy], 4, (0, 400_000))[0].min() >= 2
    assert [(s.name, s.rows[0]) for s in sample(SITES, log[::-1], 60_000)] == [
        (s.name, s.rows[0]) for s in drawn
    ]


def test_by_periods_the_chance_follows_the_requests_and_the_weights_undo_it():
    log = [stretch(i, np.full((1000, 2), 500.0 if i == 31 else 1.0)) for i in range(100)]
    drawn = pieces(log, 100, 3000, np.random.default_rng(0))
    assert [weight for stretch, _, _, weight in drawn if stretch.name == "031"] == [1] * 10
    total = sum(weight * stretch.places[first:end].sum() for stretch, first, end, weight in drawn)
    assert total == pytest.approx(sum(stretch.places.sum() for stretch in log), rel=0.02)


def test_rows_are_not_drawn_in_step_with_objects_that_take_turns():
    assert np.bincount(some_rows(40_000, 10_000) % 4).min() > 2300
