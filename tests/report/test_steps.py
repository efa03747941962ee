"""The tail of a request's cost, and the moves that bring the saving."""

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, following_the_sun

import pagemig

LOG = following_the_sun(20, "abc", sizes=[0.1, 1, 3])


@pytest.fixture(scope="module")
def result():
    objects = pd.DataFrame({"object": ["a"], "D": [50]})
    settings = {"capacity": 9000, "move_overhead": 1e4, "data": {"objects": objects}}
    return pagemig.evaluate(LOG, D=500, model="none", sites="auto", **settings)


@pytest.mark.parametrize("name", ["hedge", "stay"])
def test_the_percentiles_are_those_of_the_single_requests(result, name):
    sites, served = result.model.space, LOG.merge(result.decisions[["time", "object", name]])
    origins, hosts = (served[column].map(sites.names.index) for column in ("site", name))
    each = sites.serve[origins, hosts].repeat(served["count"].astype(int))
    figures = result.summary["rolling"]["policies"][name]
    expected = np.quantile(each, [0.5, 0.95, 0.99], method="inverted_cdf")
    assert [figures[key] for key in ("p50", "p95", "p99")] == expected.tolist()
    assert "leave out the stall of a move" in str(result)


def test_objects_and_days_add_up_to_each_policys_cost(result):
    single = pagemig.evaluate(commuters(), D=4, model="none")
    for found, shape in ((result, (3, 6)), (single, (3, 8))):
        for name, cost in found.rolling["cost"].items():
            table = found._evaluation.steps.by_object_and_day(name)
            assert (table.shape, table.sum()) == (shape, pytest.approx(cost))


def test_the_busy_objects_moves_bring_most_of_the_saving(result):
    best = result.summary["answer"]["best_moves"]
    half, most, nearly_all = (level["moves"] for level in best["levels"])
    assert best["moves"] == result.rolling["moves"]["hedge"]
    assert 0 < half < most < nearly_all <= best["moves"] * 2 / 3
