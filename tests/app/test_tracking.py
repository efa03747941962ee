"""What the commands log to a real MLflow store, and what they do when it fails."""

import getpass
import json
import shutil
import socket
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import mlflow
import pytest
import sqlalchemy.orm
from helpers import ROOT, TINY, commuters

from pagemig import Placer
from pagemig.app.tracking import _store
from pagemig.app.tracking._run import Run, Tracker
from pagemig.training._task import task_of

LOG = "data.path=log.csv", "D=4"
QUICK = *LOG, "model=markov"


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    """A database without runs. Several starts create it together, as parallel commands would."""
    path = tmp_path_factory.mktemp("empty") / "mlflow.db"
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(3) as pool:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{path}?timeout=9")
        list(pool.map(lambda _: _store.prepare(), range(3)))
    return path


@pytest.fixture
def store(empty, tmp_path):
    return f"sqlite:///{shutil.copy(empty, tmp_path)}"


@pytest.fixture
def on(cli):
    """Run a command with another store."""
    return lambda uri, *arguments: cli(*arguments, store=uri)


@pytest.mark.usefixtures("undrawn")
def test_a_run_has_its_data_code_user_duration_and_model(cli, store, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "fleet")
    client = mlflow.MlflowClient(store)
    evaluation = client.get_run(cli("evaluate", *QUICK).run_id)
    training = client.get_run(evaluation.data.tags["training_run"])
    assert client.get_experiment(evaluation.info.experiment_id).name == "fleet"
    assert evaluation.info.start_time <= training.info.start_time < training.info.end_time
    assert training.info.end_time < evaluation.info.end_time
    commit = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    for run in (training, evaluation):
        assert run.info.user_id == getpass.getuser()
        assert run.data.tags.get("mlflow.source.git.commit", "") == commit.stdout.strip()
        (used,) = run.inputs.dataset_inputs
        assert used.dataset.name == "log"
        assert Path(mlflow.data.get_source(used).load()).samefile("log.csv")
        assert used.dataset.digest == training.inputs.dataset_inputs[0].dataset.digest

    (model,) = client.search_logged_models([training.info.experiment_id])
    assert (model.name, model.source_run_id) == ("log-markov-D4", training.info.run_id)
    assert [link.model_id for link in training.outputs.model_outputs] == [model.model_id]
    assert [link.model_id for link in evaluation.inputs.model_inputs] == [model.model_id]
    folder = Path(mlflow.artifacts.download_artifacts(model.model_uri, tracking_uri=store))
    assert {"MLmodel", "manifest.json"} <= {path.name for path in folder.iterdir()}
    assert len(Placer.load(folder).sites) == 4

    commuters(seed=1).to_csv("log.csv", index=False)
    other = client.get_run(cli("train", *QUICK, "mlflow_experiment=asked").run_id)
    assert client.get_experiment(other.info.experiment_id).name == "asked"
    assert other.inputs.dataset_inputs[0].dataset.digest != used.dataset.digest


@contextmanager
def overtaken(table, rivals):
    """Let the next rival act whenever MLflow has found a row of `table` missing and will add it."""
    rival_is_acting = False

    def let_a_rival_in(session, *_):
        nonlocal rival_is_acting
        if rivals and not rival_is_acting and table in {row.__tablename__ for row in session.new}:
            rival_is_acting = True
            rivals.pop()()
            rival_is_acting = False

    sqlalchemy.event.listen(sqlalchemy.orm.Session, "before_flush", let_a_rival_in)
    try:
        yield
    finally:
        sqlalchemy.event.remove(sqlalchemy.orm.Session, "before_flush", let_a_rival_in)
    assert not rivals


def test_a_parallel_run_may_be_first_to_create_the_experiment(store, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    Tracker().activate()
    client = mlflow.MlflowClient(store)
    with overtaken("experiments", [partial(client.create_experiment, "new")]):
        run = Run("new", "run", "train", {})
    assert capsys.readouterr().err == ""
    assert run.experiment_id == client.get_experiment_by_name("new").experiment_id


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("copied", [False, True])
def test_parallel_runs_may_be_first_to_log_each_dataset(store, monkeypatch, capsys, count, copied):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    Tracker().activate()
    sources = [task_of(commuters(50 + extra), {}).source for extra in range(count)]
    run, rival = Run("new", "run", "train", {}), Run("new", "rival", "train", {})
    elsewhere = Run("elsewhere", "run", "train", {})
    elsewhere.data(sources, "training")
    with overtaken("datasets", [partial(rival.data, [source], "training") for source in sources]):
        if copied:
            run.copy_datasets(elsewhere.id)
        else:
            run.data(sources, "training")
    assert capsys.readouterr().err == ""
    logged = mlflow.MlflowClient(store).get_run(run.id).inputs.dataset_inputs
    assert len({used.dataset.digest for used in logged}) == len(logged) == count


@pytest.mark.parametrize("table", ["datasets", "metrics"])
@pytest.mark.usefixtures("undrawn")
def test_a_store_that_breaks_during_training_costs_one_warning(cli, table):
    with closing(sqlite3.connect("mlflow.db")) as database:
        database.execute(
            f"create trigger full before insert on {table} begin select raise(fail, 'full'); end"
        )
    outcome = cli("evaluate", "data.path=log.csv", "D=4", *TINY)
    assert outcome.err.count("warning: MLflow cannot log") == 1
    assert "MLflow: " not in outcome.out
    assert len(Placer.load(*Path("models").glob("log-lstm-D4-*")).sites) == 4
    assert outcome.results["model"] == "lstm"


@pytest.mark.parametrize("fault", ["refuses", "hangs", "damaged", "unknown"])
def test_a_store_that_is_down_costs_one_warning_without_the_password(
    on, monkeypatch, caplog, fault
):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if fault == "hangs":
            server.listen()
        address = f"me:hunter2@127.0.0.1:{server.getsockname()[1]}"
        uri = {"damaged": "sqlite:///log.csv", "unknown": f"no://{address}"}.get(
            fault, f"http://{address}"
        )
        outcome = on(f"{uri}?password=hunter2", "train", "-m", *LOG, "model=none", "seed=0,1")
    assert outcome.err.startswith("warning: MLflow cannot log")
    assert outcome.err.count("\n") == 1
    assert len(list(Path("models").glob("*/manifest.json"))) == 2
    written = "".join(path.read_text() for path in Path("multirun").rglob("*.*") if path.is_file())
    assert "hunter2" not in outcome.out + outcome.err + caplog.text + written


@pytest.mark.parametrize(
    "url",
    [
        "https://me:hunter2@host:9090/a",
        "https://me:hun/t?e=r#2@hunter@host:9090/a",
        "https://host:9090/a?password=hunter2",
        "https://host:9090/a?user=me&pwd=me@hunter2",
        "https://me:hunter2@host:9090/a;pwd=hunter2",
        "me:hunter2@host:9090/a?key=hunter2",
    ],
)
def test_a_password_in_a_setting_is_not_logged(store, monkeypatch, url):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    Tracker().activate()
    run = Run(None, "run", "train", {"data": {"prometheus": {"url": url}}})
    logged = mlflow.MlflowClient(store).get_run(run.id).data.params
    assert logged["data.prometheus.url"].removeprefix("https://") == "host:9090/a"


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_artifacts_follow_a_folder_that_is_moved_or_copied(on, empty, tmp_path, monkeypatch, carry):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    for file in (empty, "log.csv"):
        shutil.copy(file, old)
    monkeypatch.chdir(old)
    client = mlflow.MlflowClient(f"sqlite:///{old}/mlflow.db")
    client.create_experiment("pagemig", str(old / "mlruns/1"))  # as MLflow itself would
    elsewhere = client.create_experiment("elsewhere", str(tmp_path / "mlruns/2"))
    (tmp_path / "mlflow.db").unlink()
    before = on(client.tracking_uri, "train", *QUICK).run_id
    carry(old, new)
    monkeypatch.chdir(new)
    left = sorted(old.rglob("*"))
    client = mlflow.MlflowClient(f"sqlite:///{new}/mlflow.db")
    after = on(client.tracking_uri, "train", *QUICK).run_id
    assert sorted(old.rglob("*")) == left
    places = [client.get_run(run).info.artifact_uri + "/model" for run in (before, after)]
    places += [model.artifact_location for model in client.search_logged_models(["1"])]
    assert len(places) == 4
    for place in places:
        assert place.startswith(new.as_uri())
        assert json.loads(mlflow.artifacts.load_text(f"{place}/manifest.json"))["D"] == 4
    assert client.get_experiment(elsewhere).artifact_location == str(tmp_path / "mlruns/2")


@pytest.mark.usefixtures("undrawn")
def test_a_model_from_another_store_is_no_failure(cli, on, empty):
    on(f"sqlite:///{shutil.copy(empty, Path('other.db').absolute())}", "train", *QUICK)
    assert "MLflow" not in cli("evaluate", *QUICK).err
