"""A ŝ that the user decides on: `predictions=` and `s_hat=`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, hourly

import pagemig
from pagemig import InputError
from pagemig.forecast import Forecaster

ADVISED = ["follow", "robust", "robust_budget"]


def with_equal_times():
    """Five requests of an object share each time, so that moments straddle every boundary."""
    log = commuters(1200, objects=("=a", "'b"), sites=("north", "-east", "007", "West"))
    return log.assign(time=log["time"].to_numpy()[np.arange(1200) // 10 * 10])


def with_a_gap():
    log = hourly()
    return log[~log["time"].between("2024-03-20 03:00Z", "2024-03-20 05:00Z")]


LOGS = {
    "requests": lambda: (with_equal_times(), {"D": 2, "horizon": 7, "s_hat": "matched"}, "markov"),
    "counts": lambda: (with_a_gap(), {"D": 50}, "seasonal"),
    "plane": lambda: (None, {"data": {"name": "line", "n": 300}, "D": 2}, "persistence"),
}


@cache
def own(form):
    log, settings, model = LOGS[form]()
    return pagemig.evaluate(log, model=model, **settings)


def given(form, predictions, **more):
    log, settings, _ = LOGS[form]()
    return pagemig.evaluate(log, model="none", predictions=predictions, **settings | more)


def assert_same(found, expected):
    assert found.summary["upfront"]["q"] == expected.summary["upfront"]["q"]
    assert found.upfront["cost"][ADVISED].tolist() == expected.upfront["cost"][ADVISED].tolist()


@pytest.mark.parametrize("form", LOGS)
def test_an_evaluations_own_file_gives_the_same_q_and_costs(form, tmp_path, undrawn):
    own(form).save(tmp_path)
    result = given(form, tmp_path / "predictions.csv")
    assert_same(result, own(form))
    assert "ŝ is the one that predictions= gave" in str(result)
    assert "follows the forecast" not in str(result)
    assert_same(given(form, own(form).predictions.sample(frac=1, random_state=0)), own(form))


@pytest.mark.parametrize("form", ["requests", "counts"])
def test_object_time_and_prediction_are_enough(form):
    table = own(form).predictions.drop(columns=["episode", "step", "request"], errors="ignore")
    assert_same(given(form, table), own(form))


def test_a_table_for_the_whole_log_is_used_within_the_episodes():
    result = given("requests", with_equal_times().rename(columns={"site": "predicted"}))
    assert (result.summary["upfront"]["q"], result.upfront["ratio"]["follow"]) == (0, 1)
    outside = 1200 - 7 * len(result.episodes)
    assert any(f"has {outside} rows outside the episodes" in n for n in result.summary["notes"])


@pytest.mark.parametrize("dropped", [[], ["episode", "step"]])
def test_absent_episodes_are_left_out(dropped):
    table, every = own("requests").predictions, own("requests").episodes
    result = given("requests", table[table["episode"] % 3 == 1].drop(columns=dropped))
    kept = every[every["episode"] % 3 == 1]
    assert result.episodes[ADVISED].to_numpy().tolist() == kept[ADVISED].to_numpy().tolist()
    assert any(f"lacks {len(every) - len(kept)} of the" in n for n in result.summary["notes"])
    assert len(result.predictions) == 7 * len(kept)
    assert result.q_curve["follow"].iloc[0] == 1


def test_by_periods_an_absent_origin_is_zero():
    table = own("counts").predictions
    zeroed = table.assign(predicted=table["predicted"].where(table["origin"] != "asia", 0))
    assert_same(given("counts", table[table["origin"] != "asia"]), given("counts", zeroed))


def changed(column, value):
    return lambda table: table.assign(**{column: table[column].where(table.index != 3, value)})


def by_time(change):
    return lambda table: change(table).drop(columns=["episode", "step"])


def twice(table):
    return pd.concat([table, table[9:10]])


@pytest.mark.parametrize(
    ("form", "change", "message"),
    [
        ("requests", lambda t: t.drop(9), "only a part of episode 1 of .*step 3 of 7 is missing"),
        ("requests", by_time(lambda t: t.drop(9)), "only a part of episode 1"),
        ("counts", lambda t: t[t["step"] < 13], "only a part of episode 0 of 'a', as step 13"),
        ("requests", twice, "an earlier row is for the same step"),
        ("requests", by_time(twice), "the step at .* is repeated"),
        ("counts", twice, "an earlier row is for the same step"),
        (
            "requests",
            changed("predicted", "{mars}"),
            "row 4: the predicted name '{mars}' is unknown",
        ),
        ("requests", changed("object", "c"), "the object name 'c' is unknown"),
        ("counts", changed("origin", "mars"), "the origin name 'mars' is unknown"),
        ("counts", changed("predicted", -1), "predicted is '-1': write a number of 0 or more"),
        ("plane", changed("predicted_x", np.nan), "predicted_x is '': write a number"),
        ("requests", changed("episode", 900), "no episode '900'"),
        ("requests", changed("step", 8), "past the horizon of 7"),
        ("requests", lambda t: t.assign(request="north"), "the log's request is not 'north'"),
        ("counts", lambda t: t.assign(time=t["time"] + pd.Timedelta("1h")), "that step is not at"),
        ("counts", by_time(changed("time", pd.Timestamp(0, tz="UTC"))), "no period of that object"),
        ("requests", lambda t: t.drop(columns="predicted"), "no column 'predicted'"),
        ("requests", lambda t: t.drop(columns="object"), "no column 'object'"),
        ("counts", lambda t: t.drop(columns="origin"), "needs the column 'origin'"),
        ("requests", lambda t: t[["object", "predicted"]], "add the column 'time'"),
        ("requests", lambda t: t[:0], "no rows|empty"),
    ],
)
def test_a_faulty_table_gets_one_clear_line(form, change, message):
    with pytest.raises(InputError, match=message) as error:
        given(form, change(own(form).predictions))
    assert "\n" not in str(error.value)


def test_the_command_draws_a_given_forecast(cli):
    commuters().rename(columns={"site": "predicted"}).to_csv("my ŝ.csv", sep=";", index=False)
    outcome = cli("evaluate", "data.path=log.csv", "D=4", "model=none", "predictions=my ŝ.csv")
    assert outcome.results["upfront"]["q"] == 0
    assert (outcome.folder / "q_curve.png").exists()
    assert "missing.csv" in cli("evaluate", "predictions=missing.csv", fails=True).err


class Knowing(Forecaster):
    """Knows that the requests go round three sites, one after another."""

    def advance(self, state, requests, at, steps):
        return np.eye(3, dtype=np.float32)[(requests.places[at][:, None] + steps) % 3]


@pytest.mark.parametrize("form", ["likeliest", "matched"])
def test_s_hat_keeps_a_forecast_that_validation_would_drop(form):
    log = pd.DataFrame({"site": np.array(["a", "b", "c"])[np.arange(60) % 3]})
    settings = {"D": 3, "horizon": 8}  # longer than the validation part, which so proves nothing
    usual = pagemig.evaluate(log, model=Knowing(), **settings)
    assert usual.summary["upfront"]["q"] > 0.5
    assert "s_hat=likeliest" in str(usual)
    asked = pagemig.train(log, model=Knowing(), s_hat=form, **settings)
    for result in (
        pagemig.evaluate(log, model=Knowing(), s_hat=form, **settings),
        pagemig.evaluate(log, model=usual.model, s_hat=form, **settings),
        pagemig.evaluate(log, model=asked),
        pagemig.evaluate(log, model=asked, D=2),
    ):
        assert result.summary["upfront"]["q"] == 0


def test_one_evaluations_s_hat_does_not_stay_in_the_saved_model(cli, undrawn):
    command = "evaluate", "data.path=log.csv", "D=4", "model=persistence"
    assert cli(*command, "s_hat=likeliest").results["tuning"]["predicted"] == "likeliest"
    assert cli(*command).results["tuning"]["predicted"] == "matched"
    assert "use auto, likeliest or matched" in cli(*command, "s_hat=best", fails=True).err
