"""A comparison is of the models that were asked for, and MLflow gives them back."""

from pathlib import Path

import mlflow
import pandas as pd
import pytest
from helpers import commuters

import pagemig

pytestmark = pytest.mark.usefixtures("undrawn")
LOG = "data.path=log.csv", "D=4"


def smoothing_in(folder):
    return pagemig.Model.load(Path("models", folder)).forecaster.smoothing


def test_an_evaluation_with_other_settings_leaves_the_plain_folder_to_the_defaults(cli):
    cli("evaluate", *LOG, "model=seasonal", "model.smoothing=1")
    assert not Path("models/log-seasonal-D4").exists()
    plain = cli("evaluate", *LOG, "model=seasonal")
    assert "smoothing" not in plain.out
    assert (smoothing_in("log-seasonal-D4"), smoothing_in("log-seasonal-D4-smoothing1")) == (100, 1)


def test_no_two_jobs_of_a_sweep_share_a_folder(cli):
    cli("train", "-m", *LOG, "model=seasonal", "model.smoothing=1,2")
    folders = sorted(path.parent.name for path in Path("models").glob("*/manifest.json"))
    assert [smoothing_in(folder) for folder in folders] == [1, 2]
    assert "log-seasonal-D4" not in folders


def test_evaluate_uses_what_train_wrote_and_says_everywhere_how_it_differs(cli, store):
    cli("train", *LOG, "model=seasonal", "model.smoothing=1")
    outcome = cli("evaluate", "-m", *LOG, "model=seasonal,none")
    assert "training log-seasonal" not in outcome.out
    table = pd.read_csv(outcome.folder.parent / "sweep.csv")
    run = mlflow.MlflowClient(store).get_run(table["run_id"][0])
    assert run.info.run_name.startswith("seasonal")
    for text in (
        outcome.out.partition("\njob ")[0],
        (outcome.folder / "report.html").read_text(),
        table["trained_with"][0],
        run.data.tags["trained_with"],
    ):
        assert "smoothing=1" in text


def test_another_class_under_the_same_name_is_not_ignored(cli):
    cli("train", *LOG, "model=markov")
    outcome = cli("evaluate", *LOG, "model=markov", "model._target_=pagemig.forecast.Persistence")
    assert "training log-markov-D4-" in outcome.out
    assert type(pagemig.Model.load("models/log-markov-D4").forecaster).__name__ == "Markov"


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("lr", "learning_rate"),
        ("hidden_size", "hidden"),
        ("num_layers", "layers"),
        ("max_epochs", "epochs"),
    ],
)
def test_another_librarys_name_for_a_setting_points_to_ours(cli, theirs, ours):
    assert f"model.{ours}" in cli("train", *LOG, f"model.{theirs}=1", fails=True).err


def test_paths_hold_when_hydra_changes_the_working_folder(cli, tmp_path):
    cli("evaluate", *LOG, "model=none", "hydra.job.chdir=true")
    assert (tmp_path / "models/log-none-D4/manifest.json").exists()
    assert len(list(tmp_path.glob("outputs/*/*/results.json"))) == 1


def test_a_host_with_slashes_in_its_name_does_not_end_the_logging(cli, store):
    log = commuters()
    log.assign(site="https://" + log["site"]).to_csv("log.csv", index=False)
    limit = "period=1h", "capacity={https\\://north: 20}"
    outcome = cli("evaluate", *LOG, "model=none", *limit)
    run = mlflow.MlflowClient(store).get_run(outcome.run_id)
    assert "MLflow cannot" not in outcome.err
    assert [value for key, value in run.data.params.items() if "north" in key] == ["20"]


def test_optuna_searches_on_validation(cli):
    small = "model.epochs=1", "model.updates=5", "hydra.sweeper.n_trials=3"
    cli("train", *LOG, "search=network", *small)
    (folder,) = Path("multirun").glob("*/*")
    table = pd.read_csv(folder / "sweep.csv")
    best = (folder / "optimization_results.yaml").read_text().partition("best_value:")[2]
    assert table["optimized"].nunique() == 3
    assert float(best) == pytest.approx(table["optimized"].min())
    assert "validation" in cli("evaluate", *LOG, "optimize=rolling.hedge", fails=True).err


def test_a_sweep_over_seeds_gives_means_and_deviations(cli, store):
    outcome = cli("evaluate", "-m", *LOG, "model=markov,none", "seed=0,1")
    folder = outcome.folder.parent
    jobs, means = (pd.read_csv(folder / f"{name}.csv") for name in ("sweep", "over_seeds"))
    fallback = jobs.query("model == 'markov'")["upfront.westbrook"]
    found = means.set_index("model").loc["markov"]
    assert found["upfront.westbrook.mean"] == pytest.approx(fallback.mean())
    assert found["upfront.westbrook.deviation"] == pytest.approx(fallback.std()) != 0
    assert f"{fallback.mean():.3f} ± {fallback.std():.3f}" in outcome.out
    metrics = mlflow.MlflowClient(store).get_run(outcome.run_id).data.metrics
    assert metrics["markov/upfront/westbrook/mean"] == pytest.approx(fallback.mean())


def test_a_logged_model_is_ranked_registered_evaluated_and_asked_for_s_hat(cli, store, monkeypatch):
    outcome = cli("evaluate", *LOG, "model=seasonal", "mlflow_experiment=ranked")
    client = mlflow.MlflowClient(store)
    run = client.get_run(outcome.run_id)
    ratio = outcome.results["rolling"]["policies"]["hedge"]["ratio"]
    wanted = f"metrics.`rolling/policies/hedge/ratio` < {ratio + 1e-9}"
    (model,) = client.search_logged_models([run.info.experiment_id], wanted)

    client.create_registered_model("placer")
    client.create_model_version("placer", model.model_uri, model_id=model.model_id)
    for address in ("models:/placer/1", f"runs:/{model.source_run_id}/model"):
        again = cli("evaluate", "data.path=log.csv", f"model_path={address}")
        assert again.results["rolling"]["policies"]["hedge"]["ratio"] == ratio
    assert "cannot get" in cli("evaluate", *LOG, "model_path=models:/placer/9", fails=True).err

    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    s_hat = mlflow.pyfunc.load_model("models:/placer/1").predict(commuters(300))
    assert list(s_hat) == ["object", "step", "predicted"]
    assert s_hat.groupby("object").size().to_dict() == dict.fromkeys("abc", 16)
    assert set(s_hat["predicted"]) <= {"north", "east", "south", "west"}
