import naive
import numpy as np
import pytest
from helpers import random_hosts, seeds
from hypothesis import given, settings

from pagemig import Sites
from pagemig.model._predicted import write_predicted

IN_A_ROW = Sites(np.abs(np.arange(3) - np.arange(3)[:, None]))
SPLIT = np.tile([0.4, 0.25, 0.35], (100, 1))


@pytest.mark.parametrize(
    ("form", "caution", "site"), [("likeliest", 0, 0), ("central", 0, 1), ("matched", 1, 2)]
)
def test_the_ways_to_write_one_site(form, caution, site):
    assert set(write_predicted(IN_A_ROW, SPLIT, 2, form, caution)) == {site}


def test_a_matched_sequence_has_the_forecasts_mix_all_along():
    so_far = np.eye(3)[write_predicted(IN_A_ROW, SPLIT, 0, "matched", 0)].cumsum(axis=0)
    assert np.abs(so_far - SPLIT.cumsum(axis=0)).max() < 1.5


@given(seeds)
@settings(max_examples=20)
def test_matched_equals_its_twin(rng):
    hosts, chances = random_hosts(rng, 3, 5), 0.02 + 0.9 * rng.dirichlet(np.ones(5), 40)
    assert write_predicted(hosts, chances, 0, "matched", 0).tolist() == naive.matched(
        chances, hosts.serve
    )
