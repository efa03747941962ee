"""The commands beside servers that answer in part, limit their rate, or want secrets."""

import json
import shlex
import subprocess
import threading
from itertools import accumulate
from pathlib import Path

import mlflow
import pandas as pd
import pytest
from helpers import pagemig_command
from metric_servers import Reply, result, scripted

import pagemig

USUAL = {"east": 2400, "west": 1500}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """A model with periods of 250 ms, and hosts in the east and the west."""
    folder = tmp_path_factory.mktemp("seconds") / "model"
    with scripted(lambda request: result(request, USUAL)) as (url, _):
        source = {"url": url, "query": "requests", "start": "-4min", "end": "-2min"}
        trained = pagemig.train(model="none", D=50, period="250ms", data={"prometheus": source})
    trained.save(folder)
    return folder


def place_until(enough, model, url, *settings):
    """Run `place` until the event is set. Give the hosts that it moved to, and what it said."""
    command = pagemig_command(
        *("place", f"model_path={model}", "policy=decay", f"data.prometheus.url={url}", *settings)
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=model.parent, text=True, **pipes) as process:
        for _ in range(1200):
            if enough.wait(0.1) or process.poll() is not None:
                break
        process.terminate()
        moves, said = process.communicate(timeout=60)
    assert process.returncode == 0, said
    return [json.loads(line)["site"] for line in moves.splitlines()], said


@pytest.mark.parametrize("marked", [True, False])
def test_a_partial_answer_of_victoriametrics_moves_nothing(model, marked):
    """From the second answer on, the east has no requests. Unmarked, that is a reason to move."""
    enough = threading.Event()

    def answer(request):
        if len(seen) == 1:
            return result(request, USUAL, isPartial=False)
        # After a delay, `place` goes back for missed periods. They bring no move, so do not count.
        latest_periods = set(accumulate((max(asked.times) for asked in seen), max))
        if len(latest_periods) > 5:
            enough.set()
        return result(request, {"east": 0, "west": 150_000}, isPartial=marked)

    with scripted(answer) as (url, seen):
        hosts, said = place_until(enough, model, url, "data.prometheus.start=none")
    assert ("west" in hosts) != marked
    assert said.count("warning: nothing moves") == ("answered in part" in said) == marked


def test_nothing_moves_while_all_series_of_a_busy_origin_have_vanished(model):
    enough = threading.Event()

    def answer(request):
        if len(seen) > 8:
            enough.set()
        return result(request, USUAL if len(seen) == 1 else {"west": 150_000})

    with scripted(answer) as (url, seen):
        hosts, said = place_until(enough, model, url, "data.prometheus.start=none")
    assert (hosts, said.count("busy origin 'east' have vanished")) == ([], 1)


def test_a_signal_ends_the_wait_for_a_busy_server(model):
    enough = threading.Event()

    def answer(request):
        enough.set()
        return Reply("slow down", 429, {"Retry-After": "100"})

    with scripted(answer) as (url, _):
        _, said = place_until(enough, model, url)
    assert "stopped while the history was read" in said


def test_periods_that_are_not_on_the_utc_clock_are_asked_for_as_they_lie(tmp_path):
    hours = pd.date_range("2025-03-03", periods=96, freq="h", tz="Asia/Kolkata")
    pagemig.train(pd.DataFrame({"time": hours} | USUAL), model="none").save(tmp_path / "model")
    enough = threading.Event()

    def answer(request):
        if len(seen) > 4:
            enough.set()
        return result(request, USUAL)

    with scripted(answer) as (url, seen):
        settings = "data.prometheus.query=requests", "data.prometheus.start=-6h"
        _, said = place_until(enough, tmp_path / "model", url, *settings)
    assert {second % 3600 for request in seen for second in request.times} == {1800}
    assert "warning" not in said


def test_no_period_is_lost_to_a_limit_on_the_rate(model):
    """A pause lets periods pile up, and the server is busy again while they are asked for."""
    enough, answered = threading.Event(), set()

    def answer(request):
        if len(seen) in (2, 4):
            return Reply("slow down", 429, {"Retry-After": "1"})
        answered.update(request.times)
        if len(seen) > 4 and len(answered) == 4 * (max(answered) - min(answered)) + 1:
            enough.set()
        return result(request, USUAL)

    with scripted(answer) as (url, seen):
        _, said = place_until(enough, model, url, "data.prometheus.start=none")
    assert enough.is_set()
    assert "HTTP 429: slow down" in said
    assert "unknown" not in said


def sun(request):
    """The east is busy in one half of each hour, and the west in the other."""
    reply = result(request, {"east": 0, "west": 0}, warnings=["PromQL warning: k3y-s3cret is old"])
    for half, series in enumerate(reply.body["data"]["result"]):
        series["values"] = [[t, str(90 * (t // 1800 % 2 == half))] for t in request.times]
    return reply


@pytest.mark.parametrize("sweep", [False, True])
def test_secrets_reach_the_server_and_nothing_that_is_kept(cli, store, monkeypatch, sweep):
    Path("token").write_text("t0ken-s3cret\n")
    monkeypatch.setenv("KEY", "k3y-s3cret")
    # Hydra repeats a sweep's overrides on the terminal, so there the value comes by reference.
    headers = f"{{X-Scope-OrgID: team-a, X-Key: {'${oc.env:KEY}' if sweep else 'k3y-s3cret'}}}"
    with scripted(sun) as (url, seen):
        server = {"url": url, "query": "requests", "start": "-2d", "headers": headers}
        server |= {"token_file": "token", "timeout": 40}
        settings = [f"data.prometheus.{key}={value}" for key, value in server.items()]
        settings += ["model=none", "period=5min", "season=[1h]", "D=5"]
        outcome = cli("train", "-m", *settings) if sweep else cli("evaluate", *settings)
    sent = {(r.headers["Authorization"], r.headers["X-Key"], r.fields["timeout"]) for r in seen}
    assert sent == {("Bearer t0ken-s3cret", "k3y-s3cret", "36.000")}

    database = Path(store.removeprefix("sqlite:///"))
    assert mlflow.MlflowClient(store).get_run(outcome.run_id).data.params
    files = [*Path().rglob("*"), *database.parent.rglob("*")]
    kept = [f for f in files if f.is_file() and f.name != "token" and ".hydra" not in f.parts]
    assert any(file.name == "manifest.json" for file in kept)
    assert not [file for file in kept if b"-s3cret" in file.read_bytes()]
    assert "s3cret" not in outcome.out + outcome.err
    if not sweep:
        [live] = [line for line in outcome.out.splitlines() if "pagemig place" in line]
        assert "data.prometheus.headers={X-Scope-OrgID: team-a, X-Key: ???}" in shlex.split(live)
        assert "data.prometheus.token_file=token" in shlex.split(live)


@pytest.mark.parametrize("command", ["train", "place"])
@pytest.mark.parametrize("setting", ["headers={a: b}", "token_file=token", "timeout=5"])
def test_a_setting_for_a_server_needs_one(cli, command, setting):
    assert "set data.prometheus.url" in cli(command, f"data.prometheus.{setting}", fails=True).err
