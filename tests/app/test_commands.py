"""train, evaluate and inspect, with real Hydra and real MLflow."""

import json
import shutil
from pathlib import Path

import mlflow
import naive
import numpy as np
import pandas as pd
import pytest
from helpers import TINY, commuters, tracks

LOG = "data.path=log.csv", "D=4"
QUICK = *LOG, "model=markov"


def folders():
    return sorted(path.parent.name for path in Path("models").glob("*/manifest.json"))


def test_train_then_evaluate_and_both_are_in_mlflow(cli, store):
    trained = cli("train", *LOG, *TINY)
    outcome = cli("evaluate", *LOG)
    assert "training" not in outcome.out
    assert folders() == ["log-lstm-D4"]
    client, results = mlflow.MlflowClient(store), outcome.results
    for curve in ("loss", "val_q", "val_ratio"):
        assert [m.step for m in client.get_metric_history(trained.run_id, curve)] == [1, 2]
    run = client.get_run(outcome.run_id)
    assert run.info.status == "FINISHED"
    assert run.data.tags["training_run"] == trained.run_id
    assert (run.data.params["D"], run.data.params["model.hidden"]) == ("4.0", "16")
    assert run.data.metrics["upfront/q"] == results["upfront"]["q"]
    assert (
        run.data.metrics["rolling/policies/hedge/ratio"]
        == results["rolling"]["policies"]["hedge"]["ratio"]
    )
    for curve in ("ratio_by_q/follow", "ratio_by_eta/follow", "rolling_ratio_by_q/hedge"):
        assert len(client.get_metric_history(outcome.run_id, curve)) > 1
    logged = {file.path for file in client.list_artifacts(outcome.run_id)}
    assert logged >= {
        "results.json",
        "episodes.csv",
        "decisions.csv",
        "report.html",
        "ratio_vs_q.png",
    }


@pytest.mark.usefixtures("undrawn")
def test_the_files_price_every_policy_again(cli):
    frame = commuters()
    frame.assign(home=frame.groupby("object")["site"].shift(5).fillna("west")).to_csv("log.csv")
    Path("links.csv").write_text("from,to,ms\nnorth,east,1.5\neast,south,2\nsouth,west,7\n")
    outcome = cli("evaluate", *QUICK, "data.sites=links.csv", "data.columns.placed=home")
    distances = pd.read_csv(outcome.folder / "distances.csv", index_col=0)
    decisions = pd.read_csv(outcome.folder / "decisions.csv")
    assert decisions["request"].tolist() == frame["site"][2100:].tolist()
    assert pd.to_datetime(decisions["time"]).tolist() == frame["time"][2100:].tolist()
    policies = outcome.results["rolling"]["policies"]
    assert {"actual", "hedge", "best_static"} <= set(policies) == set(decisions.columns[4:])
    for name, figures in policies.items():
        cost = sum(
            naive.cost(distances, rows["request"], rows[name].tolist(), 4, rows["start"].iloc[0])
            for _, rows in decisions.groupby("object")
        )
        assert figures["cost"] == pytest.approx(cost)
        assert figures["ratio"] == pytest.approx(cost / policies["opt"]["cost"])

    episodes, upfront = pd.read_csv(outcome.folder / "episodes.csv"), outcome.results["upfront"]
    assert len(episodes) == 3 * (300 // 16)
    assert upfront["policies"]["follow"]["ratio"] == pytest.approx(
        episodes["follow"].sum() / episodes["opt"].sum()
    )
    ratios = (episodes["follow"] / episodes["opt"]).round(9)
    assert upfront["spearman"] == pytest.approx(episodes["q"].corr(ratios, method="spearman"))
    etas = (episodes["eta"] / episodes["opt"]).round(9)
    assert upfront["spearman_eta"] == pytest.approx(etas.corr(ratios, method="spearman"))


@pytest.mark.usefixtures("undrawn")
def test_the_live_command_and_a_mistyped_folder_name_the_model(cli):
    outcome = cli("evaluate", *LOG, "model=none")
    (folder,) = Path("models").glob("log-*")
    assert f"pagemig place model_path={folder} policy=hedge" in outcome.out
    assert str(folder) in cli("evaluate", "model_path=models/typo", fails=True).err


def test_a_choice_that_the_test_part_contradicts_is_no_answer(cli):
    Path("log.csv").write_text("site\n" + "a\n" * 2200 + "b\n" * 800)
    outcome = cli("evaluate", "data.path=log.csv", "D=4", "model=none")
    assert outcome.results["answer"]["headline"].startswith("No clear answer")


def test_without_a_model_only_the_rules_run(cli):
    results = cli("evaluate", *LOG, "model=none").results
    assert results["upfront"]["q"] is None
    assert {"opt", "decay", "hedge"} <= set(results["rolling"]["policies"])
    assert "plan" not in results["rolling"]["policies"]


def test_a_log_with_one_site_has_no_ratios(cli):
    commuters(sites=["only"]).to_csv("log.csv")
    results = cli("evaluate", *QUICK).results
    assert results["upfront"]["episodes_without_ratio"] == results["upfront"]["episodes"]
    assert results["rolling"]["policies"]["hedge"]["ratio"] is None


@pytest.mark.usefixtures("undrawn")
def test_a_useless_model_is_called_so(cli):
    outcome = cli("evaluate", *LOG, "model=seasonal")
    assert "hedge started on the rule" in outcome.out
    assert outcome.results["rolling"]["hedge_started_on"] == "rule"
    assert "The model adds little or nothing" in outcome.out


@pytest.mark.usefixtures("undrawn")
def test_the_lstm_gets_inside_the_papers_assumption_on_a_rota(cli):
    rota = "data=shifts", "data.n=8000", "data.lengths=[40,30,50]", "horizon=50"
    upfront = cli(
        "evaluate", *rota, "model.hidden=32", "model.epochs=6", "model.updates=100"
    ).results["upfront"]
    assert upfront["q"] < 1 / 24
    assert upfront["policies"]["follow"]["ratio"] < 1.05
    assert upfront["fell_back"] < upfront["episodes"] / 2
    assert all(bound["episodes"] and not bound["broken"] for bound in upfront["bounds"].values())


def test_the_plane_has_the_upfront_protocol_only(cli):
    results = cli("evaluate", "data=line", "data.n=1500", "D=5", *TINY, "model.updates=80").results
    by_policy = results["upfront"]["policies"]
    assert results["rolling"] is None
    assert min(policy["ratio"] for policy in by_policy.values()) >= 1 - 1e-6
    assert by_policy["follow"]["cost"] < 1.05 * by_policy["follow_true"]["cost"]


def test_each_unusual_setting_gets_its_own_folder(cli):
    for extra in ("seed=0", "seed=1", "horizon=16", "horizon=9", "data.train_share=0.5"):
        cli("train", *LOG, "model=none", extra)
    cli("train", "data=sun", "data.days=3", "data.seed=2", "model=none")
    suffixes = ["", "-horizon9", "-seed1", "-train_share0.5"]
    assert folders() == [*(f"log-none-D4{s}" for s in suffixes), "sun-none-D20-data_seed2-days3"]


@pytest.mark.usefixtures("undrawn")
def test_other_training_settings_train_another_model_and_keep_the_first(cli):
    cli("train", *LOG, "model=seasonal", "model.smoothing=5")
    assert "training" not in cli("evaluate", *LOG, "model=seasonal", "model.smoothing=5").out
    assert "other settings" in cli("evaluate", *LOG, "model=seasonal", "model.smoothing=7").out
    assert folders() == ["log-seasonal-D4", "log-seasonal-D4-smoothing7"]


@pytest.mark.usefixtures("undrawn")
def test_a_changed_log_is_reported_and_seen_requests_are_never_scored(cli):
    cli("train", *QUICK)
    commuters(3300).to_csv("log.csv", index=False)
    assert "has changed" in cli("evaluate", *QUICK).err
    for rows in (slice(2400), slice(500, 2300)):
        commuters()[rows].to_csv("log.csv", index=False)
        assert "trained on requests that are now" in cli("evaluate", *QUICK, fails=True).err
    commuters()[500:2300].drop(columns="time").to_csv("log.csv", index=False)
    assert "cannot be ruled out" in cli("evaluate", *QUICK).err


@pytest.mark.usefixtures("undrawn")
def test_a_named_model_keeps_its_D_unless_asked(cli, trained):
    named = "data.path=log.csv", f"model_path={trained / 'models/log-lstm-D4'}"
    assert cli("evaluate", *named).results["D"] == 4
    outcome = cli("evaluate", *named, "D=2")
    assert (outcome.results["D"], "tuned again" in outcome.err) == (2, True)


def test_a_model_whose_sites_do_not_fit_is_refused(cli, trained):
    commuters(sites=["north", "mars"]).to_csv("mars.csv")
    tracks(lon=20).to_csv("far.csv")
    Path("t.csv").write_text("from,to,ms\nnorth,east,1\neast,south,2\nsouth,west,7\n")
    for model, data, words in [
        ("log", ["data.path=mars.csv"], "'mars'"),
        ("log", ["data.path=log.csv", "data.sites=t.csv"], "distances differ"),
        ("log", ["data=line"], "plane"),
        ("tracks", ["data.path=far.csv"], "km from"),
    ]:
        path = trained / f"models/{model}-lstm-D4"
        assert words in cli("evaluate", *data, f"model_path={path}", fails=True).err


@pytest.mark.parametrize("damage", ["manifest", "edited", "weights", "gone", "newer", "code"])
def test_a_damaged_model_gets_one_line(cli, trained, damage):
    folder = Path(shutil.copytree(trained / "models/log-lstm-D4", "models/log-lstm-D4"))
    manifest, (weights,) = folder / "manifest.json", folder.glob("*.npz")
    edits = {
        "edited": {"horizon": 99},
        "newer": {"version": 99},
        "code": {"forecaster": "os.abort"},
    }
    if damage in edits:
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | edits[damage]))
    elif damage == "gone":
        weights.unlink()
    else:
        file = manifest if damage == "manifest" else weights
        file.write_bytes(file.read_bytes()[:200])
    assert ("upgrade" if damage == "newer" else "damaged") in cli("evaluate", *LOG, fails=True).err


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("D=0.5", "D must be"),
        ("D=many", "D=many is not valid"),
        ("D=1,2", "add -m"),
        ("D=${nothing}", "nothing"),
        ("robust.q=1.5", "robust.q must be"),
        ("robust.fallback=plan", "use one of hedge"),
        ("horizon=1000", "too short for a horizon"),
        ("horizon=1000000", "20,000"),
        ("data.path=missing.csv", "does not exist"),
        ("data.sites=few.csv", "'south', 'west'"),
        ("data.columns.site=nope", "no column named 'nope'"),
        ("model=mamba", "use one of boosting"),
        ("model.hidden=0", "model.hidden"),
        ("+model.depth=2", "depth"),
        ("data=logs/a.csv", "data.path=FILE"),
        ("--data.path=log.csv", "write data.path=VALUE"),
        ("typo=1", "no setting typo:"),
        ("horizn=5", "did you mean horizon?"),
        ("sites=t.csv", "did you mean data.sites?"),
        ("data.colums.site=x", "did you mean data.columns.site?"),
        ("model=lsmt", "did you mean lstm?"),
        ("model.hiden=8", "did you mean model.hidden?"),
        ("log.csv", "key=value"),
        ("model_path=nowhere", "no trained model"),
        ("models_dir=log.csv", "cannot write"),
        ("+policies.mine._target_=no.Such", "cannot import"),
    ],
)
def test_a_wrong_value_gets_one_line(cli, override, words):
    Path("few.csv").write_text("from,to\nnorth,east\n")
    assert words in cli("evaluate", "data.path=log.csv", override, fails=True).err


@pytest.mark.parametrize(
    "name",
    [
        "log (1).csv",
        "a,b [x].csv",
        "données.csv",
        "2024",
        'it\'s #1 & "2"=;.csv',
        "${x}.csv",
        "~/home.csv",
    ],
)
def test_file_names_need_no_quoting(cli, monkeypatch, name):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    shutil.copy("log.csv", name.removeprefix("~/"))
    assert "3,000" in cli("inspect", f"data.path={name}").out
    cli("train", f"data.path={name}", "model=none")
    assert len(folders()) == 1


def test_inspect_shows_what_was_read_and_writes_nothing(cli):
    tracks().rename(columns={"object": "MMSI"})[::-1].to_csv("log.csv", index=False)
    out = cli("inspect", "data.path=log.csv").out
    for words in ("object ← 'MMSI'", "3,000", "2024-03-13T00:00:00Z", "were sorted", "k-means"):
        assert words in out
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


def test_the_bundled_and_generated_traces_are_as_described(cli):
    assert "74,999" in cli("inspect").out
    from pagemig.workload._generated import shifts, sun

    trace, _ = shifts(33_000, [70, 55, 80, 60, 65], 0.005, np.random.default_rng(0))
    rota = np.tile(np.repeat(np.arange(5), [70, 55, 80, 60, 65]), 100)
    assert np.mean(trace.sites.codes != rota) == pytest.approx(0.005, rel=0.25)
    frame = sun(28, 500, 1, 0, np.random.default_rng(0))[0].to_frame()
    times = frame["time"].dt
    assert frame["site"].groupby(times.hour).agg(lambda sites: sites.mode()[0])[
        [4, 13, 19]
    ].tolist() == ["tokyo", "frankfurt", "virginia"]
    assert (times.day_of_week == 5).sum() < 0.6 * (times.day_of_week == 2).sum()


def test_training_records_the_order_of_day_and_month_that_it_found(cli):
    frame = commuters()
    frame.assign(time=frame["time"].dt.strftime("%d/%m/%Y %H:%M:%S")).to_csv("log.csv", index=False)
    cli("train", *LOG, "model=none")
    (folder,) = Path("models").glob("*-none-*")
    assert (
        json.loads((folder / "manifest.json").read_text())["about"]["trained_on"]["time_format"]
        == "dayfirst"
    )
