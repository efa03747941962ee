"""What only separate processes can show: sweeps, clusters, kills, imports and the wheel."""

import json
import os
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from helpers import ROOT, TINY, commuters, run_process

from pagemig import Placer, policies, read_trace
from pagemig.forecast import GRU
from pagemig.replay._replay import Contest, replay
from pagemig.training._fitting import fit
from pagemig.workload._workload import prepare


@pytest.fixture
def folder(tmp_path):
    odd = tmp_path / "50% #1?"
    odd.mkdir()
    commuters().to_csv(odd / "log.csv", index=False)
    return odd


def statuses(folder):
    with closing(sqlite3.connect(folder / "mlflow.db")) as database:
        return [status for (status,) in database.execute("select status from runs")]


def test_a_parallel_sweep_in_a_folder_with_no_database_or_model(folder):
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    done = run_process(
        "evaluate",
        "-m",
        "data.path=log.csv",
        "model=lstm,gru",
        "D=2,4",
        *TINY,
        *launcher,
        cwd=folder,
    )
    assert done.returncode == 0, done.stderr
    results = [json.loads(path.read_text()) for path in folder.glob("multirun/**/results.json")]
    assert sorted((own["model"], own["D"]) for own in results) == [
        ("gru", 2),
        ("gru", 4),
        ("lstm", 2),
        ("lstm", 4),
    ]
    assert statuses(folder) == ["FINISHED"] * 8


def test_a_sweep_on_submitit(tmp_path, store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    sweep = (
        "-m",
        "data=shifts",
        "data.n=2000",
        "model=none",
        "D=2,4",
        "hydra/launcher=submitit_local",
    )
    done = run_process("train", *sweep, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("models/*/manifest.json"))) == 2


def test_one_bad_job_does_not_end_a_sweep(folder, store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    done = run_process("train", "data.path=log.csv", "model=none", "-m", "D=0,4", cwd=folder)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert (folder / "models/log-none-D4/manifest.json").exists()


class Fatal(policies.Stay):
    """Ends the worker that meets the object of `stream`, the first time only."""

    def __init__(self, marker, stream):
        self.marker, self.victim = marker, stream

    def reset(self):
        if self.stream == self.victim and not self.marker.exists():
            self.marker.touch()
            os._exit(1)


def test_dask_gives_the_local_results_though_a_worker_dies_halfway(tmp_path, monkeypatch):
    import cloudpickle
    from distributed import LocalCluster

    from pagemig.policies._base import stream_of

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    commuters(9000, objects=[f"o{i}" for i in range(20)]).to_csv(tmp_path / "log.csv")
    workload = prepare(read_trace(tmp_path / "log.csv"))
    model = fit(workload, GRU(hidden=8, epochs=1, updates=5), 4, 16)
    contest = Contest(online={"fatal": Fatal(tmp_path / "died", stream_of("o10"))})
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        spread = replay(workload, model, contest, cluster.scheduler_address)
    assert (tmp_path / "died").exists()
    local = replay(workload, model, contest)
    assert spread.summary() == local.summary()
    assert spread.rolling.positions["hedge"].tolist() == local.rolling.positions["hedge"].tolist()


# Runs train, and dies without any clean-up at the given call that changes the model's folder.
KILLED_TRAINING = """
import os, sys
from pagemig.app import main
left = int(sys.argv.pop(1))
def watch(event, arguments):
    global left
    path = str(arguments[0]) if event in ("os.rename", "os.remove") else ""
    if "log-markov-D4" in path and "lock" not in path:
        if (left := left - 1) == 0:
            os._exit(9)
sys.addaudithook(watch)
main("train")
"""


def test_killing_train_at_any_step_of_saving_leaves_a_whole_model(cli):
    settings = "data.path=log.csv", "D=4", "model=markov"
    cli("train", *settings)
    commuters(sites=["new", "newer"]).to_csv("log.csv", index=False)
    # Before the weights are in place, before the manifest is, and before the old weights go.
    for step, sites in ((1, 4), (2, 4), (3, 2)):
        assert (
            subprocess.run([sys.executable, "-c", KILLED_TRAINING, str(step), *settings]).returncode
            == 9
        )
        assert len(Placer.load("models/log-markov-D4").sites) == sites
    cli("train", *settings)
    assert len(list(Path("models/log-markov-D4").glob("*.npz"))) == 1


LOADED = """
import atexit, sys
atexit.register(lambda: print("loaded:", sorted({"torch", "mlflow", "hydra"} & set(sys.modules))))
"""


@pytest.mark.parametrize(
    ("arguments", "loaded"),
    [
        ("--help", []),
        ("evaluate --help", ["hydra"]),
        ("inspect data.path=log.csv", ["hydra"]),
        ("train D=0", ["hydra"]),
        ("evaluate model.hidden=0 data.path=log.csv", ["hydra"]),
        (None, []),
    ],
)
def test_quick_answers_load_neither_torch_nor_mlflow(folder, arguments, loaded):
    code = "from pagemig import *" if arguments is None else "from pagemig.app import main; main()"
    command = [sys.executable, "-c", LOADED + code, *(arguments or "").split()]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    assert done.stdout.endswith(f"loaded: {loaded}\n"), done.stderr
    assert "Traceback" not in done.stderr


def test_the_wheel_trains_and_evaluates_outside_the_checkout(tmp_path):
    def python(*arguments, **options):
        return subprocess.run([sys.executable, *arguments], check=True, cwd=tmp_path, **options)

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "pagemig/workload/data/harbor.LICENSE.txt" in archive.namelist()
    python("-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--target", "site", wheel)
    installed = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    python("-c", "import pagemig; assert '/site/pagemig/' in pagemig.__file__", **installed)
    python("site/bin/pagemig", "train", *TINY, **installed)
    python("site/bin/pagemig", "evaluate", **installed)
    (results,) = tmp_path.glob("outputs/**/results.json")
    assert json.loads(results.read_text())["data"] == "harbor"
    assert statuses(tmp_path) == ["FINISHED"] * 2
