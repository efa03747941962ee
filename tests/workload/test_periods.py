"""Hosts, serving tables and periods, from the settings to the files."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import naive
import numpy as np
import pandas as pd
import pytest
from helpers import HOUR, commuters, hourly

import pagemig
from pagemig import InputError
from pagemig.training._task import task_of

REGIONS = ["asia", "europe", "america"]
RTT = pd.DataFrame([[0, 150, 200], [150, 0, 80], [200, 80, 0]], REGIONS, REGIONS)
SERVE = pd.DataFrame([[240, 330], [90, 180], [190, 100]], REGIONS, ["europe", "america"])


def workload(log, **settings):
    return task_of(log, settings).workload()


def counts_of(ready):
    return ready.demand.to_requests().places


def test_a_raw_log_is_summed_on_the_clock_with_its_empty_periods():
    log = commuters().drop(range(1000, 1200))
    log["time"] += pd.Timedelta("17min")
    ready = workload(log, period="1h")
    sums = log.groupby([log["time"].dt.floor("h"), "object", "site"]).size().unstack(fill_value=0)
    index = pd.MultiIndex.from_frame(ready.steps.to_frame()[["time", "object"]])
    assert (
        counts_of(ready).tolist()
        == sums.reindex(index, fill_value=0)[ready.space.origins.names].to_numpy().tolist()
    )
    assert (len(index), ready.train_end, ready.test_start) == (82 * 3, 49 * 3, 57 * 3)
    assert (counts_of(ready).sum(axis=1) == 0).sum() == 4 * 3


def test_a_period_of_requests_counts_each_objects_own():
    ready = workload(commuters().drop(columns="time"), period=30)
    assert ready.test[0].requests.places.sum(axis=1).tolist() == [30] * 33 + [10]


def test_a_stretch_starts_by_its_last_period_with_requests():
    table = hourly(10, objects=["a", "late"])
    hours = (table["time"] - table["time"][0]).dt.total_seconds() // 3600
    table.loc[
        hours.between(160, 167) | ((table["tenant"] == "late") & (hours < 185)), "requests"
    ] = 0
    result = pagemig.evaluate(table, model="none")
    rows = result.decisions
    assert len(rows) == 2 * 72
    assert rows.groupby("object")["start"].unique().map(list).to_dict() == {
        "a": ["europe"],
        "late": ["america"],
    }
    assert (rows["hedge"][:2] == rows["start"][:2]).all()
    assert rows["requests"].sum() == table.loc[hours >= 168, "requests"].sum()


@pytest.mark.parametrize("period", [None, "2h"])
@pytest.mark.usefixtures("undrawn")
def test_the_files_price_every_policy_again_on_the_hosts(period, tmp_path):
    table = hourly(8)
    if period is None:
        table = table.loc[table.index.repeat(table.pop("requests") // 15)]
    settings = {"sites": RTT, "data": {"serve": SERVE}, "move_overhead": 70, "period": period}
    result = pagemig.evaluate(table, D=3, model="seasonal", **settings)
    assert len(result.save(tmp_path)) == len(list(tmp_path.iterdir()))
    serve, d = (pd.read_csv(tmp_path / f"{n}.csv", index_col=0) for n in ("serve", "distances"))
    assert serve.to_dict() == SERVE.to_dict()
    move, decisions = (
        3 * d + 70 * (d > 0),
        pd.read_csv(tmp_path / "decisions.csv", parse_dates=["time"]),
    )
    if period:
        sums = table.groupby([table["time"].dt.floor(period), "tenant", "region"])["requests"].sum()
        rows = (
            sums.unstack().loc[list(zip(decisions["time"], decisions["object"], strict=True))]
            @ serve
        )
    else:
        rows = serve.loc[decisions["request"]]
    assert ("timetable" in result.rolling.index) == bool(period)
    for name, cost in result.rolling["cost"].items():
        hosts = decisions[["start", name]].map(d.index.get_loc)  # so each position is a host
        paid = sum(
            naive.rows_cost(
                rows.to_numpy()[at],
                move.to_numpy(),
                hosts[name][at].tolist(),
                hosts["start"][at[0]],
            )
            for at in decisions.groupby("object").indices.values()
        )
        assert cost == pytest.approx(paid)
    assert result.summary["answer"]["mean_cost"]["before"] == pytest.approx(
        result.rolling["cost"][["stay", "fixed"]].min()
        / (decisions["requests"].sum() if period else len(decisions))
    )
    assert result.summary["upfront"]["bounds"]["eta"] == {
        "episodes": len(result.episodes),
        "broken": 0,
    }


@pytest.mark.parametrize("model", ["seasonal", {"hidden": 8, "epochs": 2, "updates": 10}])
def test_scaling_counts_D_and_overhead_together_changes_no_decision(model):
    table = hourly(12)
    table["requests"] += np.random.default_rng(1).gamma(0.3, 100, len(table))
    first, second = (
        pagemig.evaluate(
            table.assign(requests=table["requests"] * c),
            sites=RTT,
            D=150 * c,
            move_overhead=900 * c,
            model=model,
        )
        for c in (1, 370)
    )
    pd.testing.assert_frame_equal(
        *(result.decisions.drop(columns="requests") for result in (first, second))
    )
    assert first.upfront["ratio"].tolist() == pytest.approx(second.upfront["ratio"].tolist())
    assert first.rolling["moves"]["hedge"] > 5


def test_hosts_may_be_coordinates_that_send_no_request():
    sites = pd.DataFrame({"name": REGIONS, "lat": [30, 50, 40], "lon": [110, 10, -90]})
    hosts = pd.DataFrame({"name": ["dublin", "tokyo"], "lat": [53, 36], "lon": [-6, 140]})
    space = workload(hourly(3), sites=sites, data={"hosts": hosts}).space
    assert (space.names, space.nearest.tolist()) == (["dublin", "tokyo"], [1, 0, 0, 0, 1])
    assert space.origins.names[3:] == space.names  # they may yet send some
    assert space.serve[2, 1] == pytest.approx(naive.haversine((40, -90), (36, 140)))


def test_places_are_located_by_name_in_the_log_and_among_the_hosts():
    log = commuters(sites=["DE", "JP", "US"])
    assert any("data.sites=auto" in note for note in workload(log).notes)
    space = workload(log, sites="auto", data={"hosts": ["us-east-1", "eu-west-1", "NRT"]}).space
    assert [space.names[v] for v in space.nearest[:3]] == ["eu-west-1", "NRT", "us-east-1"]


def test_without_a_site_table_a_move_costs_D_in_the_unit_of_the_serving_table():
    assert workload(hourly(3), data={"serve": SERVE}).space.distances.tolist() == [[0, 1], [1, 0]]


def test_a_large_D_chooses_a_period_and_says_so():
    result = pagemig.evaluate(commuters(), D=100_000, model="persistence")
    assert any(
        "too large to decide after every request" in note for note in result.summary["notes"]
    )
    assert (result.summary["period"], result.recommended) == ("15min", "stay")


@pytest.mark.parametrize(("period", "hides"), [("5h", True), ("5min", False)])
def test_a_period_that_hides_the_gain_is_called_so(period, hides):
    result = pagemig.evaluate(commuters(), D=3, period=period, model="none")
    assert ("hide part of the gain" in str(result)) == hides


@pytest.mark.parametrize(
    "log",
    [
        commuters().assign(time=lambda log: log["time"] + pd.to_timedelta(log.index, "h")),
        hourly(10),
    ],
    ids=["requests", "periods"],
)
def test_a_cooldown_keeps_moves_apart_and_leaves_the_optimum_alone(log):
    least = "10h" if "requests" in log else "40h"  # a little over the time at one site
    free, held = (
        pagemig.evaluate(log, D=3, model="persistence", cooldown=cooldown)
        for cooldown in (None, least)
    )
    assert held.rolling["cost"]["opt"] == free.rolling["cost"]["opt"]
    for result, kept in ((free, False), (held, True)):
        rows = result.decisions.query("object == 'a'")
        for name in ("hedge", "decay"):
            times = rows["time"][rows[name] != rows[name].shift(fill_value=rows["start"].iloc[0])]
            assert (times.diff().min() >= pd.Timedelta(least)) == kept


def test_the_commands_take_counts_and_inspect_shows_period_and_gaps(cli):
    table = hourly(10)
    table[table["time"] != "2024-03-05T07:00Z"].to_csv("counts.csv", index=False)
    RTT.to_csv("rtt_ms.csv")
    settings = "data.path=counts.csv", "data.sites=rtt_ms.csv", "data.hosts=[asia,europe]"
    out = cli("inspect", *settings).out
    assert "1h (240 in all)" in out
    assert "1 period with no requests, the first at 2024-03-05T07:00:00Z" in out
    outcome = cli("evaluate", *settings, "model=seasonal", "D=100")
    assert " ms → " in outcome.out
    assert outcome.results["answer"]["moves_a_day"] == pytest.approx(2, abs=0.4)
    assert "week.png" in outcome.results["files"]
    (model,) = Path("models").glob("counts-*")
    assert (
        "another period"
        in cli("evaluate", *settings, f"model_path={model}", "period=2h", fails=True).err
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"period": "90min"}, "do not fit into periods"),
        ({"period": "soon"}, "no duration"),
        ({"period": 2.5}, "no number of requests"),
        ({"period": "7d"}, "too few to split"),
        ({"data.hosts": ["europa"]}, "did you mean europe"),
        ({"move_overhead": -1}, "move_overhead"),
        ({"model": "markov"}, "forecasts single requests"),
        ({"robust.fallback": "westbrook"}, "cannot run here"),
        ({"robust.tolerance": 1}, "drop robust.tolerance"),
        ({"policies": {"mine": pagemig.policies.CoinFlip()}}, "cannot run by periods"),
        ({"data.serve": SERVE[:2]}, "the log names 'america'"),
    ],
)
def test_what_has_no_meaning_here_gets_one_line(settings, words):
    with pytest.raises(InputError, match=words):
        pagemig.evaluate(hourly(5), **{"model": "persistence"} | settings)


def test_the_generated_counts_are_hourly_and_say_that_they_are_generated():
    ready = workload(None, data={"name": "regions", "days": 7})
    assert (ready.space.period.length, counts_of(ready).shape) == (HOUR, (7 * 24 * 4, 8))
    assert ready.volume == pytest.approx(5000, rel=0.2)
    assert "generated" in ready.notes[0]


def test_an_unknown_period_is_no_lull_and_spoils_the_longer_period_that_holds_it():
    table = hourly(5)
    hole = table["time"][60]
    trace = replace(pagemig.read_trace(table[table["time"] != hole]), unknown=(hole.value,))
    for period, rows in (("1h", [20, 21]), ("4h", [4, 5])):
        assert (
            np.flatnonzero(np.isnan(counts_of(workload(trace, period=period))).all(axis=1)).tolist()
            == rows
        )


def test_q_and_the_volumes_error_weigh_each_period_by_its_requests():
    table = hourly(10)
    table.loc[table["tenant"] == "b", "requests"] = 1000
    summary = pagemig.evaluate(table, model="persistence").summary
    counts = (
        table.pivot(index=["tenant", "time"], columns="region", values="requests")
        .to_numpy()
        .reshape(2, 240, 3)
    )
    for protocol, real, forecast in (
        ("rolling", counts[:, 169:], counts[:, 168:-1]),
        ("upfront", counts[:, 168:], counts[:, 167:-1:24].repeat(24, axis=1)),
    ):
        sizes, expected = real.sum(axis=2), forecast.sum(axis=2)
        gaps = np.abs(real / sizes[..., None] - forecast / expected[..., None]).sum(axis=2) / 2
        assert summary[protocol]["q"] == pytest.approx((sizes * gaps).sum() / sizes.sum())
        assert summary[protocol]["volume_error"] == pytest.approx(
            np.abs(sizes - expected).sum() / sizes.sum()
        )


def test_a_saved_model_keeps_its_hosts_costs_period_and_cooldown(tmp_path):
    settings = {"sites": RTT, "data": {"serve": SERVE}, "move_overhead": 700, "cooldown": "9h"}
    result = pagemig.evaluate(hourly(8), model="seasonal", season="1d", **settings)
    result.model.save(tmp_path)
    again = pagemig.evaluate(hourly(8), model_path=tmp_path)
    pd.testing.assert_frame_equal(again.rolling, result.rolling)


def test_a_cooldown_that_runs_out_in_an_unknown_period_moves_nothing_there():
    table = hourly(10, objects=["a"])
    holes = pd.date_range("2024-03-11T09:00Z", periods=30, freq="h")
    trace = replace(
        pagemig.read_trace(table[~table["time"].isin(holes)]),
        unknown=tuple(hole.value for hole in holes),
    )
    rows = pagemig.evaluate(trace, model="none", cooldown="12h").decisions.set_index("time")
    assert rows["decay"][holes[0] : holes[-1]].nunique() == 1 < rows["decay"].nunique()


def scattered(objects, hours, origins):
    """A few counts for each object, spread over many hours and origins."""
    rng, rows = np.random.default_rng(0), 20 * objects
    hour = np.append([0, 1, hours - 1], rng.integers(hours, size=rows - 3))
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(hour, "h"),
            "object": np.arange(rows) % objects,
            "site": rng.integers(origins, size=rows),
            "count": 3,
        }
    )


def test_memory_follows_the_counts_that_exist():
    log = scattered(objects=1000, hours=1000, origins=1000)  # 8 GB as a dense table
    tracemalloc.start()
    ready = workload(log, period="1h")
    requests = sum(stretch.demand.volumes.sum() for stretch in ready.test)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert requests == log["count"].sum()
    assert peak < 200e6


def test_too_many_objects_times_periods_are_refused_before_anything_is_built():
    with pytest.raises(
        InputError, match="3,000 objects × 100,000 periods of 1h are over the limit"
    ):
        workload(scattered(objects=3000, hours=100_000, origins=3), period="1h")
