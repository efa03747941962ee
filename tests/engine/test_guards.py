"""Under shared limits the hedge stays safe, and objects take slots only while they live."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FRANKFURT, REGIONS, TOKYO, VIRGINIA, following_the_sun

import pagemig
from pagemig import InputError, Placer, read_trace

NAMES = list("abcdef")
TINY_LSTM = {"name": "lstm", "hidden": 8, "epochs": 1, "updates": 20}
WIDE = {"slots": 6, "max_moves": 6, "capacity": 1e6}


def changing(change):
    """Two weeks of traffic that ends, shifts or begins within the test part."""
    log = following_the_sun(14, NAMES, sizes=np.geomspace(0.05, 2, 6)).assign(placed=VIRGINIA)
    late, in_tokyo = log["time"] >= "2025-01-17", log["site"] == TOKYO
    if change == "shifts":
        log["count"] = np.where(in_tokyo == late, 1500, 100) * (log["site"] != FRANKFURT)
    else:
        log.loc[in_tokyo & (late == (change == "ends")), "count"] = 0
    return log


@pytest.mark.parametrize("model", ["none", TINY_LSTM], ids=["none", "lstm"])
@pytest.mark.parametrize("change", ["ends", "shifts", "begins"])
def test_limits_that_never_bind_change_no_decision_of_the_hedge(change, model):
    usual = {"D": 2000, "model": model, "sites": "auto", "data": {"columns": {"placed": "placed"}}}
    free, wide = (pagemig.evaluate(changing(change), **usual, **limits) for limits in ({}, WIDE))
    assert wide.decisions["hedge"].equals(free.decisions["hedge"])
    assert wide.recommended == free.recommended


def steady(hours, busy, names=NAMES):
    times = pd.Timestamp("2025-03-03", tz="UTC") + pd.to_timedelta(list(hours), "h")
    rows = [
        (t, name, site, 500 if site == busy(name) else 20)
        for t in times
        for name in names
        for site in REGIONS
    ]
    return pd.DataFrame(rows, columns=["time", "object", "site", "count"])


def placer_on_fixed(**limits):
    model = pagemig.train(steady(range(96), lambda _: TOKYO), D=500, model="none", **limits)
    return Placer.load(replace(model, tuning=replace(model.tuning, rule="fixed")))


def test_where_limits_bind_one_objects_lasting_shift_is_followed():
    placer = placer_on_fixed(slots={TOKYO: 4})
    placer.warm(read_trace(steady(range(96), lambda _: TOKYO)))
    at = placer.positions
    shifted = next(name for name in NAMES if at[name] == TOKYO)
    placer.observe_many(steady(range(96, 120), lambda name: VIRGINIA if name == shifted else TOKYO))
    assert placer.positions[shifted] == VIRGINIA


def test_a_cold_start_does_not_leave_a_host_far_above_its_capacity():
    placer = placer_on_fixed(capacity=1100, overload=10)
    placer.observe_many(steady(range(6), lambda _: TOKYO))
    assert pd.Series(placer.positions).value_counts().tolist() == [2, 2, 2]


def relay():
    """Twelve objects, of which each lives for two days, and at most three at a time."""
    names = [f"job-{i}" for i in range(12)]
    return pd.concat(
        steady(range(24 * i, 24 * i + 48), lambda _: TOKYO, [name]) for i, name in enumerate(names)
    )


def test_objects_take_slots_from_their_first_request_until_they_have_been_idle():
    with pytest.raises(InputError, match="forget_after="):
        pagemig.train(relay(), D=500, model="none", slots=1)
    result = pagemig.evaluate(relay(), D=500, model="none", slots=1, forget_after="3h")
    rows = result.decisions.sort_values("time")
    living = rows.groupby("object", observed=True)["requests"].transform(
        lambda n: n.rolling(4, 1).sum() > 0
    )
    for name in result.rolling.index:
        assert (
            rows[living & (rows["time"] > rows["time"].min() + pd.Timedelta("3h"))]
            .groupby(["time", name], observed=True)
            .size()
            .max()
            == 1
        )
    assert result.summary["rolling"]["lower_bound"] <= result.rolling["cost"].min()
    assert result.rolling["cost"]["hedge"] < result.rolling["cost"]["stay"]


@pytest.mark.parametrize(
    ("hours", "is_false"),
    [([100], True), ([100, 268], False), ([30, 270, 510], False), ([100, 333], True)],
)
def test_a_surge_that_keeps_a_schedule_is_no_false_count(hours, is_false):
    from pagemig.training._task import task_of
    from pagemig.workload._false_periods import false_periods

    times = pd.date_range("2025-03-03", periods=600, freq="h")
    log = pd.DataFrame({"time": times, "near": 100, "far": 50_000 * np.isin(np.arange(600), hours)})
    assert len(false_periods(task_of(log, {}).workload())) == len(hours) * is_false


def test_an_id_has_one_name_in_training_and_live_and_an_older_state_keeps_it():
    log = steady(range(96), lambda _: TOKYO, [101.0, 102.0])
    pins = pd.DataFrame({"object": [101.0], "hosts": [FRANKFURT]})
    placer = Placer.load(pagemig.train(log, D=5, model="none", data={"objects": pins}))
    placer.relocate(VIRGINIA, "102.0")  # as an earlier release named it
    first = placer.observe_many(log).drop_duplicates("object").set_index("object")
    assert placer.positions == {"101": FRANKFURT, "102": TOKYO}
    assert first["previous"]["102"] == VIRGINIA


@pytest.mark.parametrize(("hour", "size"), [(30, 50_000), (120, 9000), (100, 50_000)])
def test_a_weekly_job_is_planned_for(hour, size):
    hours = np.arange(168 * 8)
    times = pd.date_range("2025-03-03", periods=len(hours), freq="h")
    log = pd.DataFrame({"time": times, "near": 100, "far": size * (hours % 168 == hour)})
    result = pagemig.evaluate(log, D=50, model="none")
    assert result.rolling["cost"][result.recommended] < 0.5 * result.rolling["cost"]["best_static"]


@pytest.mark.parametrize(
    ("surges", "size", "test_start"),
    [
        (range(84, 600, 168), 50_000, 421),
        (range(12, 600, 24), 50_000, 421),
        (range(84, 600, 168), 2000, 420),
        (range(85, 600, 168), 50_000, 420),
        ([251, 252, 419, 420], 50_000, 420),
        ([420], 50_000, 420),
    ],
    ids=["weekly", "daily", "small", "an hour later", "under way", "unforeseen"],
)
def test_the_test_part_does_not_open_with_a_surge_that_the_past_foretells(surges, size, test_start):
    from pagemig.training._task import task_of

    times = pd.date_range("2025-03-03", periods=600, freq="h")
    log = pd.DataFrame({"time": times, "near": 100, "far": size * np.isin(np.arange(600), surges)})
    assert task_of(log, {}).workload().test_start == test_start
