"""A sweep's parent run, its table and its figure, also as MLflow's UI shows them."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from pagemig.app import main
from pagemig.app.commands import _train
from pagemig.app.tracking._comparison import SweepTable

LOG = "data.path=log.csv", "D=4"


def test_one_bad_job_does_not_end_a_sweep(cli, store, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    monkeypatch.setattr(sys, "argv", ["train.py", "data.path=log.csv", "model=none", "-m", "D=0,4"])
    with pytest.raises(SystemExit, match="1"):
        main("train")
    out, err = capsys.readouterr()
    assert err.startswith("error: D must be")
    assert "Traceback" not in err
    assert Path("models/log-none-D4/manifest.json").exists()
    failed, good = out.split("\njob ")[1].splitlines()[1:3]
    assert "D must be" in failed
    assert good.split()[:2] == ["1", "4"]
    parent = mlflow.MlflowClient(store).get_run(out.rsplit("/runs/", 1)[1].split("?")[0])
    assert (parent.info.run_name, parent.info.status) == ("sweep train D=0,4", "FAILED")


def test_the_table_and_figure_take_whatever_figures_the_jobs_have(tmp_path):
    rows = [
        {"upfront": {"q": 0.1, "follow": 1.5, "robust_tuned": 9.0}},
        {"upfront": {"q": None, "follow": None}, "rolling": {"q": 0.2, "timetable": 1.25}},
        {"error": "no | good"},
    ]
    rows = [{"job": i, "settings": {"D": "4", "seed": str(i)}} | rows[i % 3] for i in range(300)]
    few = SweepTable(rows[2::-1])
    assert [line.split() for line in str(few).splitlines()[:4]] == [
        ["upfront", "rolling"],
        ["job", "seed", "q", "follow", "robust_tuned", "q", "timetable", "error"],
        ["0", "0", "0.100", "1.500", "9.000", "-", "-", "-"],
        ["1", "1", "-", "-", "-", "0.200", "1.250", "-"],
    ]
    assert "| no \\| good |" in few.markdown()
    assert [path.name for path in few.save(tmp_path)] == [
        "sweep.csv",
        "over_seeds.csv",
        "q_vs_ratio.png",
    ]
    assert [path.name for path in SweepTable(rows[2:3]).save(tmp_path)] == ["sweep.csv"]
    assert len(SweepTable(rows).markdown()) <= 5000


@contextmanager
def mlflow_ui(store):
    """Yield a function that waits for the server's address, and one that kills the server."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = "--workers=1", f"--port={port}", f"--backend-store-uri={store}"
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "ui", *options],
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )

    def address():
        deadline = time.monotonic() + 120
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return f"http://127.0.0.1:{port}"
            assert server.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.1)

    def kill():
        if server.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
            server.wait()

    try:
        yield address, kill
    finally:
        kill()


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_ends_with_a_table_of_its_children(cli, store):
    outcome = cli("evaluate", "-m", *LOG, "model=markov,none")
    client, folder = mlflow.MlflowClient(store), outcome.folder.parent
    parent = client.get_run(outcome.run_id)
    assert [used.dataset.name for used in parent.inputs.dataset_inputs] == ["log"]
    assert {file.path for file in client.list_artifacts(outcome.run_id)} == {
        "sweep.csv",
        "q_vs_ratio.png",
    }
    table = pd.read_csv(folder / "sweep.csv")
    assert table["model"].tolist() == ["markov", "none"]
    assert table["upfront.q"].isna().tolist() == [False, True]
    printed = outcome.out.split("\njob ")[1].splitlines()[1:]
    for job, row in table.iterrows():
        results = json.loads((folder / f"{job}/results.json").read_text())
        ratio = results["rolling"]["policies"]["decay"]["ratio"]
        assert row["rolling.decay"] == pytest.approx(ratio)
        assert f" {ratio:.3f} " in printed[job]
        assert client.get_parent_run(row["run_id"]).info.run_id == outcome.run_id
    assert client.get_parent_run(cli("train", *LOG, "model=none").run_id) is None


@pytest.mark.skipif(os.name != "posix", reason="stops the server as a process group")
def test_a_server_shows_the_sweep_in_a_browser_and_may_die_during_training(
    cli, browser, store, monkeypatch
):
    with mlflow_ui(store) as (address, kill):
        link = cli("evaluate", "-m", *LOG, "model=markov").out.split()[-1]
        server, page = address(), browser.new_page()
        page.set_default_timeout(90_000)
        page.route(lambda url: not url.startswith((server, "blob:")), lambda route: route.abort())
        page.goto(link.replace("http://127.0.0.1:5000", server))
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("q_vs_ratio.png").first.click()
        page.wait_for_function("[...document.images].some(image => image.naturalWidth >= 600)")
        page.get_by_role("tab", name="Overview").click()
        job = page.get_by_role("link", name="0", exact=True)  # in the table
        page.goto(f"{server}/{job.get_attribute('href')}")
        page.get_by_text("upfront/q", exact=True).wait_for()
        page.get_by_text("log (").first.wait_for()  # the dataset, with its digest
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html").first.click()
        assert "Moving pays" in page.frame_locator("iframe").locator("h1").inner_text()
        page.close()

        remote = server.replace("//", "//me:hunter2@")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        assert f"MLflow: {server}/#" in cli("train", *LOG, "model=none", store=remote).out
        trained = _train.trained
        monkeypatch.setattr(_train, "trained", lambda *arguments: kill() or trained(*arguments))
        outcome = cli("train", *LOG, "model=persistence", store=remote)
    assert outcome.err.startswith(f"warning: MLflow cannot log to {server} (")
    assert outcome.err.count("\n") == 1
    assert Path("models/log-persistence-D4/manifest.json").exists()
