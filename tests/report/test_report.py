import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from helpers import commuters

from pagemig.replay._results import Rolling
from pagemig.report._verdict import saving

SITES = ["<script>alert(1)</script>", "=1+1", r"$\x$", "東京"]
OBJECTS = ["<img src=x onerror=alert(1)>", "@SUM(A1)", '$x^$, "y"']


def evaluate_awkward_names(cli):
    commuters(objects=OBJECTS, sites=SITES).to_csv("log.csv", index=False)
    pd.DataFrame({"name": SITES, "lat": [0, 1, 1, 0], "lon": [179, 179, -179, -179]}).to_csv(
        "s.csv", index=False
    )
    return cli("evaluate", "data.path=log.csv", "data.sites=s.csv", "D=4", "model=markov")


def test_names_stay_text_in_the_csv_files(cli):
    folder = evaluate_awkward_names(cli).folder
    for path in folder.glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=+\-@]").any()
    decisions, distances = (
        pd.read_csv(folder / "decisions.csv"),
        pd.read_csv(folder / "distances.csv", index_col=0),
    )
    assert set(decisions["request"]) == set(distances.index) == set(distances.columns)
    assert {name.removeprefix("'") for name in decisions["object"]} == set(OBJECTS)


def test_the_report_in_a_browser(cli, browser):
    outcome, page, events = evaluate_awkward_names(cli), browser.new_page(), []
    page.on("dialog", lambda dialog: events.append(dialog.message))
    page.on("request", lambda request: events.append(request.url))
    address = (outcome.folder / "report.html").as_uri()
    page.goto(address)
    assert [event for event in events if not event.startswith("data:")] == [address]
    assert page.inner_text("h1") == "Moving pays on this log: use decay."
    assert "95% interval" in page.inner_text("#answer")
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert all(name in page.inner_text("#losses") for name in OBJECTS)
    assert SITES[0] in page.inner_text("body")


def test_a_log_where_moving_does_not_pay_says_so(cli):
    frame = commuters()
    frame["site"] = np.random.default_rng(0).choice(
        ["a", "b", "c"], len(frame), p=[0.34, 0.33, 0.33]
    )
    frame.to_csv("log.csv", index=False)
    folder = cli("evaluate", "data.path=log.csv", "model=markov").folder
    assert "<h1>Moving does not pay on this log" in (folder / "report.html").read_text()


def test_the_interval_covers_the_true_saving():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(30):
        costs = np.zeros((40, 2, 3))
        costs[:, :, 1] = rng.gamma(8, size=(40, 2)) * [0.7, 1]
        rolling = Rolling(["new", "old"], costs, np.arange(40), {}, None, None, None)
        low, high = saving(rolling, "new", "old")["interval"]
        covered += low < 0.3 < high < low + 0.35
    assert covered >= 25


@contextmanager
def mlflow_ui(store):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "ui",
        "--workers=1",
        f"--port={port}",
        f"--backend-store-uri={store}",
    ]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    server = subprocess.Popen(
        command, env=environment, start_new_session=True, stderr=subprocess.DEVNULL
    )
    try:
        deadline = time.monotonic() + 120
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert server.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.3)
        yield port
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.mark.skipif(os.name != "posix", reason="stops the server as a process group")
def test_the_printed_link_opens_the_run_and_its_report(cli, browser, store):
    link = cli("evaluate", "data.path=log.csv", "D=4", "model=markov").out.split()[-1]
    with mlflow_ui(store) as port:
        page = browser.new_page()
        page.set_default_timeout(90_000)
        page.route(
            lambda url: not url.startswith(("http://127.0.0.1", "blob:")),
            lambda route: route.abort(),
        )
        page.goto(link.replace(":5000", f":{port}"))
        page.get_by_text("evaluate log-markov-D4").first.wait_for()
        page.get_by_text("upfront/q", exact=True).wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html").first.click()
        assert "Moving pays" in page.frame_locator("iframe").locator("h1").inner_text()
