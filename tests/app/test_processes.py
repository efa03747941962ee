"""What only separate processes can show: launchers, kills, imports and the wheel."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import mlflow
import pytest
from helpers import ROOT, commuters, run_process


def test_a_parallel_sweep_in_a_folder_with_no_database_or_model(tmp_path, monkeypatch):
    folder = tmp_path / "50%41 #1?"
    folder.mkdir()
    monkeypatch.chdir(folder)
    commuters(1200).to_csv("log.csv", index=False)
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/small.yaml").write_text("defaults: [seasonal, _self_]\nsmoothing: 5\n")
    sweep = "-m", "--config-dir", "mine", "data.path=log.csv", "D=4", "model=small,markov"
    done = run_process("evaluate", *sweep, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    for line, path in zip(
        done.stdout.split("\njob ")[1].splitlines()[1:3],
        sorted(folder.glob("multirun/**/results.json")),
        strict=True,
    ):
        assert f" {json.loads(path.read_text())['upfront']['q']:.3f} " in line
    client = mlflow.MlflowClient(f"sqlite:///{shutil.copy('mlflow.db', tmp_path)}")
    parent, *children = client.search_runs(["1"], order_by=["start_time"])
    assert [run.info.status for run in (parent, *children)] == ["FINISHED"] * 5
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.info.run_id}
    assert len(list(folder.glob("mlruns/**/report.html"))) == 2
    assert list(folder.glob(f"mlruns/**/{parent.info.run_id}/artifacts/q_vs_ratio.png"))


def test_a_sweep_on_submitit(cli, store):
    sweep = "-m", "data.path=log.csv", "model=none", "D=2,4", "hydra/launcher=submitit_local"
    outcome = cli("train", *sweep)
    assert len(list(Path().glob("models/*/manifest.json"))) == 2
    client = mlflow.MlflowClient(store)
    experiment = client.get_run(outcome.run_id).info.experiment_id
    children = client.search_runs([experiment], f"tags.mlflow.parentRunId = '{outcome.run_id}'")
    assert sorted(run.data.params["D"] for run in children) == ["2.0", "4.0"]


# Each child runs train, and dies without any clean-up at a call that changes the model's folder.
KILLED_TRAINING = """
import os, sys
import mlflow.store.tracking.sqlalchemy_store, pagemig.app.commands._train
from pagemig import Placer
from pagemig.app import main

def watch(event, arguments):
    global left
    path = str(arguments[0]) if event in ("os.rename", "os.remove") else ""
    if event == "os.remove" and ".draft-" in path:  # of the run that was killed before
        return
    if "log-markov-D4" in path and "lock" not in path:
        if (left := left - 1) == 0:
            os._exit(9)

settings = sys.argv.copy()
main("inspect")  # so that the children need not load Hydra and the readers
sys.argv = settings
for left in (1, 2, 3):
    if os.fork() == 0:
        sys.addaudithook(watch)
        main("train")
        os._exit(0)
    code = os.waitstatus_to_exitcode(os.wait()[1])
    print("after", code, len(Placer.load("models/log-markov-D4").sites), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks after its imports")
def test_killing_train_at_any_step_of_saving_leaves_a_whole_model(cli):
    settings = "data.path=log.csv", "D=4", "model=markov"
    cli("train", *settings)
    commuters(600, sites=["later", "latest"]).to_csv("log.csv", index=False)
    printed = subprocess.check_output([sys.executable, "-c", KILLED_TRAINING, *settings], text=True)
    # Before the weights are in place, before the manifest is, and before the old weights go.
    after = [line for line in printed.splitlines() if line.startswith("after")]
    assert after == ["after 9 4", "after 9 4", "after 9 2"]
    cli("train", *settings)
    assert len(list(Path("models/log-markov-D4").glob("*.npz"))) == 1


LOADED = """
import sys
from contextlib import suppress
from pagemig.app import main

for arguments in sys.argv[1:]:
    sys.argv[1:] = arguments.split()
    with suppress(SystemExit):
        exec("from pagemig import *") if arguments == "import" else main()
    print("loaded:", *sorted({"torch", "mlflow", "hydra"} & set(sys.modules)))
"""


def test_quick_answers_load_neither_torch_nor_mlflow(tmp_path):
    commuters(600).to_csv(tmp_path / "log.csv", index=False)
    with_hydra = [
        "evaluate --help",
        "inspect data.path=log.csv",
        "train D=0",
        "evaluate model.hidden=0 data.path=log.csv",
    ]
    command = [sys.executable, "-c", LOADED, "--help", "import", *with_hydra]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    loaded = [line for line in done.stdout.splitlines() if line.startswith("loaded:")]
    assert loaded == ["loaded:"] * 3 + ["loaded: hydra"] * 3, done.stderr
    assert "Traceback" not in done.stderr


def test_the_wheel_trains_and_evaluates_outside_the_checkout(tmp_path, store):
    def python(*arguments, **options):
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, text=True, **options
        )

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "pagemig/workload/data/harbor.LICENSE.txt" in archive.namelist()
    python(
        "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "--target=site", wheel
    )
    for kernel in ROOT.glob("pagemig/**/__pycache__/*.nb[ic]"):  # spares compiling them again
        (copy := tmp_path / "site" / kernel.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    installed = {
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site"), "MLFLOW_TRACKING_URI": store}
    }
    inspect = "import pagemig.app; print(pagemig.__file__); pagemig.app.main('inspect')"
    printed = python("-c", inspect, **installed)
    assert "/site/pagemig/" in printed
    assert "74,999" in printed  # the bundled trace
    commuters(600).to_csv(tmp_path / "log.csv", index=False)
    printed = python(
        "site/bin/pagemig", "evaluate", "data.path=log.csv", "model=markov", "D=4", **installed
    )
    assert (tmp_path / "models/log-markov-D4/manifest.json").exists()
    assert list(tmp_path.glob("outputs/**/report.html"))
    assert printed.count("MLflow: ") == 2
