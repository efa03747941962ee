import naive
import numpy as np
import pytest
from helpers import random_hosts, seeds
from hypothesis import given, settings

from pagemig import Sites, solve
from pagemig.model._predicted import diffused, write_predicted

IN_A_ROW = Sites(np.abs(np.arange(3) - np.arange(3)[:, None]))
SPLIT = np.tile([0.4, 0.25, 0.35], (100, 1))


@pytest.mark.parametrize(
    ("form", "caution", "site"), [("likeliest", 0, 0), ("central", 0, 1), ("matched", 1, 2)]
)
def test_the_ways_to_write_one_site(form, caution, site):
    assert set(write_predicted(IN_A_ROW, 5, SPLIT, 2, form, caution)) == {site}


def test_a_matched_sequence_hands_on_the_doubt_that_decides():
    """The likeliest site lures the object away for a gain that the forecast does not expect."""
    pair, close = Sites([[0, 1], [1, 0]]), np.tile([0.45, 0.55], (40, 1))
    likeliest, matched = (
        write_predicted(pair, 10, close, 0, form, 0) for form in ("likeliest", "matched")
    )
    assert (solve(pair, likeliest, 10).moves, solve(pair, matched, 10).moves) == (1, 0)
    assert write_predicted(pair, 2, close, 0, "matched", 0).tolist() == [1] * 40  # here it is right


@given(seeds)
@settings(max_examples=20)
def test_error_diffusion_equals_its_twin(rng):
    serve, stiffness = random_hosts(rng, 3, 5).serve, rng.choice([0.0, 5.0])
    chances = 0.02 + 0.9 * rng.dirichlet(np.ones(5), 40)
    assert diffused(chances, chances @ serve, serve, stiffness).tolist() == naive.diffused(
        chances, serve, stiffness
    )
