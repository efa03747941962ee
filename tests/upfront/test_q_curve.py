"""The curve of q against the competitive ratio, and the table of ŝ beside s."""

from functools import partial

import mlflow
import numpy as np
import pandas as pd
import pytest
from helpers import TINY, commuters, hourly

import pagemig
from pagemig.upfront import _kept

POLICIES = ["follow", "robust", "robust_budget", "robust_tuned", "stay"]
LOGS = {
    "requests": (partial(commuters, 1200), {"D": 1.5, "horizon": 8, "model": "persistence"}),
    "counts": (hourly, {"D": 50, "model": "seasonal"}),
}


def evaluate(form):
    make_log, settings = LOGS[form]
    return pagemig.evaluate(make_log(), **settings)


@pytest.fixture(scope="module", params=LOGS)
def result(request):
    return evaluate(request.param)


def models_point(curve):
    (point,) = curve.query("repaired == 0 and spoiled == 0").to_dict("records")
    return point


def test_the_curve_passes_through_the_model_and_starts_at_the_optimum(result):
    curve, point = result.q_curve, models_point(result.q_curve)
    assert point["q"] == pytest.approx(result.summary["upfront"]["q"])
    assert [point[name] for name in POLICIES] == pytest.approx(result.upfront["ratio"][POLICIES])
    assert curve.loc[0, ["q", "repaired", "follow"]].tolist() == pytest.approx([0, 1, 1])
    assert curve["q"].iloc[-1] > 0.8
    assert curve["follow"].iloc[-1] > point["follow"] + 0.1
    assert curve["q"].corr(curve["follow"].round(9), method="spearman") > 0.85


def test_repairing_a_share_of_the_errors_lowers_q_by_that_share(result):
    repaired, q = result.q_curve.query("repaired > 0"), models_point(result.q_curve)["q"]
    assert len(repaired) > 1
    # Each episode rounds its number of repairs at random, which moves q by about 0.01.
    assert repaired["q"].tolist() == pytest.approx(
        (q * (1 - repaired["repaired"])).tolist(), abs=0.03
    )


def test_the_words_say_what_a_perfect_forecast_would_save(result):
    costs = result.upfront["cost"]
    saved = 1 - costs["opt"] / costs["follow"]
    assert (f"save {saved:.1%} of its cost" if saved > 5e-4 else "next to nothing") in str(result)


def test_the_predictions_give_each_episodes_q(result):
    table = result.predictions
    if "origin" in table:
        periods = table.groupby(["object", "time"])[["requests", "predicted"]].transform("sum")
        scaled = table["predicted"] * periods["requests"] / periods["predicted"]
        table = table.assign(wrong=(table["requests"] - scaled).clip(lower=0))
        logged = table.merge(
            hourly(), left_on=["time", "object", "origin"], right_on=["time", "tenant", "region"]
        )
        assert logged["requests_x"].tolist() == logged["requests_y"].tolist()
    else:
        table = table.assign(requests=1, wrong=table["request"] != table["predicted"])
        logged = table.merge(commuters(1200), on=["time", "object"])
        assert logged["request"].tolist() == logged["site"].tolist()
    assert len(logged) == len(table)
    sums = table.groupby(["object", "episode"])[["wrong", "requests"]].sum()
    assert (sums["wrong"] / sums["requests"]).tolist() == pytest.approx(
        result.episodes["q"].tolist()
    )


def test_a_long_log_is_sampled_in_whole_episodes_and_says_so(monkeypatch):
    monkeypatch.setattr(_kept, "_PREDICTED_ROWS", 80)
    monkeypatch.setattr(_kept, "_CURVE_EPISODES", 27)
    result = evaluate("requests")
    sizes = result.predictions.groupby(["object", "episode"]).size()
    assert set(sizes) == {8}
    assert 9 <= len(sizes) <= 11
    assert f"a sample of {len(sizes)} episodes" in " ".join(result.summary["details"]["upfront"])
    follow = result.upfront["ratio"]["follow"]
    assert 0 < abs(models_point(result.q_curve)["follow"] - follow) < 0.15 * follow


def test_an_object_without_history_has_its_predictions_at_the_right_times():
    log = commuters()
    log.loc[2500:, "object"] = "late"
    table = pagemig.evaluate(log, D=4, model="markov").predictions.query("object == 'late'")
    assert table["time"].tolist() == log["time"][2501 : 2501 + len(table)].tolist()
    assert table["request"].tolist() == log["site"][2501 : 2501 + len(table)].tolist()


def test_without_a_forecaster_there_is_neither():
    result = pagemig.evaluate(commuters(600), D=4, model="none")
    assert (result.q_curve, result.predictions) == (None, None)


def test_mlflow_has_the_curve_its_picture_and_a_description(cli, store):
    outcome, client = (
        cli("evaluate", "data.path=log.csv", "D=4", "model=markov"),
        mlflow.MlflowClient(store),
    )
    curve = pd.read_csv(outcome.folder / "q_curve.csv")
    history = sorted(
        client.get_metric_history(outcome.run_id, "q_curve/follow"), key=lambda m: m.step
    )
    assert [point.step for point in history] == np.round(1000 * curve["q"]).tolist()
    assert [point.value for point in history] == pytest.approx(curve["follow"].tolist())
    files = {file.path for file in client.list_artifacts(outcome.run_id)}
    assert files >= {"q_curve.png", "q_curve.csv", "predictions.png", "predictions.csv"}
    description = client.get_run(outcome.run_id).data.tags["mlflow.note.content"]
    for words in (outcome.results["answer"]["headline"], "`q_curve/follow`", "q in thousandths"):
        assert words in description


def test_hostile_errors_ruin_follow_but_neither_robust(result):
    curve = result.hostile_curve
    assert curve.loc[0, ["q", "follow"]].tolist() == pytest.approx([0, 1])
    worst, fallback = curve.iloc[-1], curve.columns[-1]
    assert worst["follow"] > 1.3 * max(worst["robust"], worst["robust_budget"], worst[fallback])


def test_the_assumption_is_that_of_the_worst_window(result, tmp_path):
    result.save(tmp_path)
    shares = pd.read_csv(tmp_path / "assumption.csv").query("errors == 'random'")
    rated = result.episodes.query("opt > 0")
    at_the_model = shares[np.isclose(shares["q"], result.summary["upfront"]["q"])]
    assert at_the_model["met"].iloc[0] == pytest.approx((rated["q_window"] <= 0.04).mean())
    assert shares["met"].iloc[[0, -1]].tolist() == [1, 0]


def test_the_files_price_each_episode_again(tmp_path, undrawn):
    evaluate("requests").save(tmp_path)
    sites = pagemig.read_sites(tmp_path / "distances.csv")
    steps = pd.read_csv(tmp_path / "predictions.csv").groupby(["object", "episode"])
    for row in pd.read_csv(tmp_path / "episodes.csv").itertuples():
        episode, start = steps.get_group((row.object, row.episode)), sites.names.index(row.start)
        s, predicted = (episode[name].map(sites.names.index) for name in ("request", "predicted"))
        follow = pagemig.simulate(pagemig.policies.Follow(predicted), sites, s, 1.5, start)
        assert (row.opt, row.follow) == (pagemig.solve(sites, s, 1.5, start).cost, follow.cost)


def test_a_bound_counts_only_where_it_could_have_failed():
    log = commuters(1200)
    log.loc[log["object"] != "a", "site"] = "north"
    result = pagemig.evaluate(log, D=4, model="persistence")
    episodes, bounds = result.episodes, result.summary["upfront"]["bounds"]
    at_stake = episodes["opt"] > 0
    assert episodes["fell_back_at"][~at_stake].isna().sum() > 10
    assert bounds["robust"] == {"episodes": 0, "broken": 0}
    assert bounds["eta"] == bounds["robust_budget"] == {"episodes": at_stake.sum(), "broken": 0}
    assert "That is so in no episode" in str(result)


def test_a_users_policy_and_fallback_are_on_both_curves():
    own = {"mine": partial(pagemig.policies.BudgetedRobust, budget=0)}
    robust = {"fallback": "decay", "budget": 0}
    result = pagemig.evaluate(commuters(900), D=4, model="markov", policies=own, robust=robust)
    for curve in (result.q_curve, result.hostile_curve):
        assert (curve["mine"] <= curve["westbrook"] + 1e-9).all()
        assert (curve["robust_budget"] <= curve["robust_fallback"] + 1e-9).all()
    assert "mine" in [text.get_text() for text in result.figures["q_curve"].legends[0].get_texts()]


def test_a_users_policy_may_have_the_name_of_a_later_built_in_one():
    own = {"robust_budget": pagemig.policies.Stay()}
    result = pagemig.evaluate(commuters(900), D=4, model="markov", policies=own)
    assert result.upfront["cost"]["robust_budget"] == result.upfront["cost"]["stay"]
    assert "robust_budget" not in result.summary["upfront"]["bounds"]


def test_an_objects_own_D_holds_on_the_curve_too():
    terms = pd.DataFrame({"object": ["a"], "D": [2000]})
    result = pagemig.evaluate(hourly(), D=50, model="seasonal", data={"objects": terms})
    point = models_point(result.q_curve)
    assert [point[name] for name in POLICIES] == pytest.approx(result.upfront["ratio"][POLICIES])


def test_each_epoch_logs_q_and_three_ratios(cli, store):
    run, client = cli("train", "data.path=log.csv", "D=4", *TINY).run_id, mlflow.MlflowClient(store)
    for name in ("val_q", "val_ratio", "val_robust_ratio", "val_robust_budget_ratio"):
        assert sorted(point.step for point in client.get_metric_history(run, name)) == [1, 2]
    assert "learning.png" in {file.path for file in client.list_artifacts(run)}


def test_a_sweeps_table_has_the_users_policies(cli, undrawn, tmp_path):
    mine = "+policies.mine._target_=pagemig.policies.Follow"
    cli("evaluate", "-m", "data.path=log.csv", "D=4", "model=markov,persistence", mine)
    table = pd.read_csv(next(tmp_path.glob("multirun/**/sweep.csv")))
    assert table["upfront.mine"].tolist() == table["upfront.follow"].tolist()
    assert table["upfront.robust_budget"].notna().all()
