import gc
import json
import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from helpers import TINY, commuters, tracks
from hypothesis import HealthCheck, settings

from pagemig import Result
from pagemig.app import main
from pagemig.core._arrays import COMPILING_NOTICE

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
COMPILING_NOTICE.told = True  # it would add a line to whichever test happens to compile
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would compile pagemig again


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, which stay to the end."""
    gc.freeze()
    gc.set_threshold(50_000)


class Outcome(NamedTuple):
    code: object
    out: str
    err: str

    @property
    def folder(self):
        line = next(line for line in self.out.splitlines() if line.startswith("files:"))
        return Path(line.removeprefix("files:").strip()).absolute()

    @property
    def results(self):
        return json.loads((self.folder / "results.json").read_text())

    @property
    def run_id(self):
        return self.out.rsplit("/runs/", 1)[1].split("?")[0]


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """A real MLflow database that the tests of this process share."""
    import mlflow

    folder = tmp_path_factory.mktemp("mlflow")
    uri = f"sqlite:///{folder / 'mlflow.db'}"
    mlflow.MlflowClient(uri).create_experiment("pagemig", (folder / "artifacts").as_uri())
    return uri


def call(patch, store, *arguments):
    patch.setenv("MLFLOW_TRACKING_URI", store)
    patch.setattr(sys, "argv", ["pagemig", *map(str, arguments)])
    try:
        main()
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
            return 1
        return stop.code
    return 0


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, store):
    """Run a command in this process, in a folder with `log.csv`. It must end as `fails` says."""
    monkeypatch.chdir(tmp_path)
    commuters().to_csv("log.csv", index=False)

    def run(*arguments, fails=False, store=store):
        outcome = Outcome(call(monkeypatch, store, *arguments), *capsys.readouterr())
        assert bool(outcome.code) == fails, outcome.out + outcome.err
        if fails:
            assert outcome.err.startswith("error: ")
            assert outcome.err.count("\n") == 1, outcome.err
        return outcome

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """Leave the figures out of reports, to save time in a test that reads none."""
    monkeypatch.setattr(Result, "_q_curves", None)
    monkeypatch.setattr(Result, "figures", {})


@pytest.fixture(scope="session")
def trained(tmp_path_factory, store):
    """A folder with log.csv, tracks.csv and a small LSTM for each."""
    folder = tmp_path_factory.mktemp("trained")
    commuters().to_csv(folder / "log.csv", index=False)
    tracks().to_csv(folder / "tracks.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for log in ("log.csv", "tracks.csv"):
            assert (
                call(patch, store, "train", f"data.path={log}", "D=4", *TINY, "model.updates=60")
                == 0
            )
    return folder


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
