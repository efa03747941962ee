"""The report says how full the hosts get, and which counts look false."""

import numpy as np
import pytest
from helpers import FRANKFURT, VIRGINIA, following_the_sun

import pagemig

LOG = following_the_sun(10, [f"shard-{i}" for i in range(9)], sizes=np.geomspace(0.5, 2, 9))
USUAL = {"D": 500, "model": "none", "sites": "auto"}


def test_without_limits_the_pile_up_is_told_with_the_settings_against_it():
    result = pagemig.evaluate(LOG, **USUAL)
    assert "serves 100% of a typical period's requests" in str(result)
    assert "9 of the objects move at once. If that is too much, set capacity=" in str(result)
    assert "lower_bound" not in result.summary["rolling"]


def test_under_limits_each_host_has_its_load_and_the_worth_of_more_room(tmp_path):
    def evaluated(capacity):
        return pagemig.evaluate(LOG, **USUAL, capacity=capacity, max_moves=4)

    result = evaluated(15_000)
    hosts, decisions = result.summary["hosts"], result.decisions
    loads = decisions.groupby(["hedge", "time"])["requests"].sum().groupby("hedge").max()
    assert {host: row["peak_load"] for host, row in hosts["by_host"].items()} == loads.to_dict()
    assert hosts["most_moves"] == 4
    bounds = [r.summary["rolling"]["lower_bound"] for r in (result, evaluated(15_500))]
    worth = sum(row["capacity_value"] for row in hosts["by_host"].values())
    assert 500 * worth == pytest.approx(bounds[0] - bounds[1], rel=0.25)
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert 'id="loads"' in page
    assert "lower bound" in str(result)
    assert "ignores the shared limits" in page


@pytest.mark.parametrize(
    ("day", "site", "depends"), [("2025-01-08", FRANKFURT, False), ("2025-01-14", VIRGINIA, True)]
)
def test_a_false_count_is_named_with_its_effect_on_the_answer(day, site, depends):
    log = following_the_sun(10)
    assert pagemig.evaluate(log, **USUAL).summary["warnings"] == []
    log.loc[(log["time"] == f"{day} 03:00Z") & (log["site"] == site), "count"] *= 25_000
    (warning,) = pagemig.evaluate(log, **USUAL).summary["warnings"]
    assert f"'a' at {day}T03:00:00Z" in warning
    assert ("the answer depends on that" in warning) == depends
