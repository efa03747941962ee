"""`pagemig place` as an operator meets it: its log, its metrics, and moves that must be safe."""

import json
import logging
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import pytest
import requests
from helpers import hourly
from placing import (
    FRANKFURT,
    NOW,
    TO_LIMA,
    TOKYO,
    VIRGINIA,
    counts,
    free_port,
    hear,
    lines,
    scrape,
    send,
    shell,
    started,
    until,
    ways,
)

from pagemig import Model, Placer
from pagemig.live.service._log import Repeats, log

pytestmark = pytest.mark.skipif(shutil.which("sh") is None, reason="the commands need sh")
LOCATE = shell("locate", "cat at-$1")


def put(objects, host):
    """The file at-NAME says where an object is."""
    for name in objects:
        Path(f"at-{name}").write_text(host)


def where(objects):
    return [Path(f"at-{name}").read_text().strip() for name in objects]


def test_a_waiting_move_does_not_go_to_a_host_that_was_drained_meanwhile(place):
    put("abc", VIRGINIA)
    move = shell("on_move", f"echo $1 $2 >> log; echo {FRANKFURT} > drained; echo $2 > at-$1")
    text = counts(range(3), "abc", {FRANKFURT: 5000, VIRGINIA: 100})
    place(text, move, LOCATE, "drain_file=drained", model="regions")
    first, *later = Path("log").read_text().splitlines()
    assert first == f"a {FRANKFURT}"
    assert [move for move in later if FRANKFURT in move] == []
    assert FRANKFURT not in where("abc")


def test_a_drain_goes_before_the_moves_that_wait(place):
    put("abc", VIRGINIA)
    put("z", TOKYO)
    move = shell("on_move", f"echo {TOKYO} > drained; echo $2 > at-$1")
    text = counts([0], "abc", {FRANKFURT: 50_000}) + counts([0], "z", {TOKYO: 5000})
    moves, _ = place(text, move, LOCATE, "drain_file=drained", model="regions")
    assert [move["object"] for move in moves] == ["a", "z", "b", "c"]


def test_commands_run_side_by_side_but_never_two_for_one_object(place):
    # Each command waits until three have begun, and fails if its object is busy.
    script = (
        "mkdir busy-$1 || exit 1; ls -d busy-* | wc -l >> at-once; touch begun-$1; "
        "until [ $(ls begun-* | wc -l) -ge 3 ]; do sleep 0.02; done; rmdir busy-$1"
    )
    route = ["oslo", "lima", "pune", "oslo"]
    text = "".join(
        lines(site, 1, name, NOW + 1000 * i + second)
        for i, site in enumerate(route)
        for second in range(150)
        for name in "abcde"
    )
    planned, _ = place(text)
    moves, said = place(text, shell("on_move", script), "parallel_moves=3", "command_timeout=20")
    assert "failed" not in said
    assert max(map(int, Path("at-once").read_text().split())) <= 3
    assert len(planned) == 15
    assert sorted(moves, key=str) == sorted(planned, key=str)


def test_a_pause_within_lateness_loses_no_count(models):
    settings = f"model_path={models / 'regions'}", "policy=decay", "lateness=600"
    with started(*settings) as process:
        send(process, counts([0, 1], "a", {VIRGINIA: 100}) + "the pause\n")
        hear(process, "line 3 was skipped")
        time.sleep(2.5)  # without lateness, this would end the period
        moves, said = process.communicate(counts([1], "a", {TOKYO: 90_000}))
    assert [json.loads(line)["site"] for line in moves.splitlines()] == [TOKYO]
    assert "90,200 requests" in said


@pytest.mark.parametrize(("lateness", "taken"), [(0, 200), (60, 207)])
def test_a_count_that_the_next_period_has_overtaken_is_taken_within_lateness(
    place, lateness, taken
):
    text = counts([0, 1], "a", {VIRGINIA: 100}) + counts([0], "a", {TOKYO: 7})
    said = place(text, f"lateness={lateness}", model="regions")[1]
    assert f"stopped: {taken} requests" in said
    assert ("raise lateness=" in said) == (lateness == 0)


def test_the_log_says_what_runs_what_is_assumed_and_how_it_went(place):
    moves, said = place(TO_LIMA)
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:]{8}Z info: ", line) for line in said.splitlines())
    first, *between, last = said.splitlines()
    assert re.search(r"starting hedge .*D=10.* on 3 hosts.*standard input.*dry run", first)
    assert "cold start" in "".join(between)
    assert "nothing says where the objects really are ('a')" in "".join(between)
    remote = int(moves[0]["time"]) - NOW - 1  # each at a distance of 1, and the move costs D
    assert f"1,000 requests, 1 object, 1 move; cost {remote + 10} against 999 for staying" in last


def test_a_move_that_failed_is_not_charged_as_made(place):
    said = place(TO_LIMA, "on_move=[false]")[1]
    assert "0 moves, 8 failed moves; cost 999 against 999" in said
    assert "warning: nothing says where the objects really are ('a')" in said
    assert "dry run" not in said


def test_nothing_is_called_assumed_or_cold_that_is_not(place):
    hourly(3).assign(home="asia").to_csv("old.csv", index=False)
    said = place("", "warm=old.csv", "data.columns.placed=home", model="hourly")[1]
    assert "learned from 72 periods of history" in said
    assert "cold" not in said
    assert "assumed" not in said


def test_a_dry_runs_state_is_not_passed_off_as_real(place, cli):
    place(TO_LIMA, "state=state")
    assert "dry run" in cli("status", "state=state").out
    assert "comes from a dry run" not in place("", "state=state")[1]
    assert "warning: state comes from a dry run" in place("", "state=state", "on_move=[true]")[1]
    assert cli("status", "state=state").out.rstrip().endswith("assumed")
    put("a", "oslo")
    assert "dry run" not in place("", "state=state", "on_move=[true]", LOCATE)[1]
    assert json.loads(cli("status", "state=state", "json=true").out) == {
        "object": "a",
        "site": "oslo",
        "assumed": False,
        "last_move": json.loads(cli("status", "state=state", "json=true").out)["last_move"],
        "last_request": pd.Timestamp(NOW + 999, unit="s").strftime("%Y-%m-%dT%H:%M:%SZ"),
    }


def test_status_keeps_a_name_in_its_cell_and_refuses_what_is_no_state(place, cli):
    Path("drained").write_text("pune")
    place(lines("oslo", 1, "two\x1b[2Jlines") + lines("lima", 1), "state=s", "drain_file=drained")
    out = cli("status", "state=s").out
    assert "\x1b" not in out
    assert re.search(r"^pune +0 +drained$", out, re.MULTILINE)
    assert re.search(r"^a +lima +- ", out, re.MULTILINE)
    assert "set state=FILE" in cli("status", fails=True).err
    assert "no saved state" in cli("status", "state=missing", fails=True).err
    assert "damaged" in cli("status", "state=log.csv", fails=True).err


def test_a_warning_that_keeps_coming_is_counted(place):
    said = place(lines("oslo", 1) + lines("mars", 500) + "{\n")[1]
    assert said.count("'mars'") == 4
    assert "497 more warnings like this one: line 501" in said
    assert "line 502 was skipped" in said  # another kind is not hidden behind them


def test_counts_come_ever_more_rarely_and_a_warning_that_returns_is_shown(caplog, monkeypatch):
    monkeypatch.setattr(log, "filters", [repeats := Repeats()])
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    monkeypatch.setattr(log, "propagate", False)
    monkeypatch.setattr(log, "disabled", False)
    caplog.set_level(logging.INFO, log.name)
    start = time.monotonic()
    for minute in range(16):
        log.warning("the disk is full")
        repeats.show_counts(start + 61 * minute)
    repeats.show_counts(start + 10**6)
    log.warning("the disk is full")
    assert [text.split()[0] for text in caplog.messages] == ["the", "1", "2", "4", "8", "the"]


def health(url):
    answer = requests.get(f"{url}/healthz", timeout=30)
    return answer.status_code, answer.text


def test_metrics_and_health_follow_what_happens(models, cli):
    put("abc", VIRGINIA)
    Path("folder").mkdir()
    script = "until [ -e go ]; do sleep 0.02; done; [ $1 != c ] && echo $2 > at-$1"
    settings = "metrics_port=0", "state=folder/state", "save_every=0", "stale_after=3"
    arguments = f"model_path={models / 'regions'}", shell("on_move", script), LOCATE, *settings
    with started(*arguments, "policy=decay") as process, ExitStack() as stack:
        url = re.search(r"(http://127.0.0.1:\d+)/metrics", hear(process, "serving"))[1]
        for _ in range(3):  # scrapers that never finish their request
            stalled = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])))
            stack.enter_context(stalled).sendall(b"GET /metr")
        send(process, counts([0], "abc", {TOKYO: 50_000}) + counts([1], "a", {TOKYO: 10}))
        until(lambda: scrape(url)["moves_running"] == 1)
        assert scrape(url)["moves_waiting"] == 2
        assert scrape(url)["objects"] == {TOKYO: 0, FRANKFURT: 0, VIRGINIA: 3}
        Path("go").touch()
        until(lambda: scrape(url)["periods_total"] == 2)
        seen = until(lambda: (seen := scrape(url))["moves_running"] == 0 and seen)
        assert seen["objects"] == {TOKYO: 2, FRANKFURT: 0, VIRGINIA: 1}
        assert seen["load"] == {TOKYO: 10, FRANKFURT: 0, VIRGINIA: 0}
        assert seen["requests_total"] == {TOKYO: 10, FRANKFURT: 0, VIRGINIA: 150_000}
        assert (sum(seen["moves_total"].values()), seen["moves_failed_total"]) == (2, 1)
        sites = Model.load(models / "regions").space
        far = sites.distances[sites.names.index(TOKYO), sites.names.index(VIRGINIA)]
        assert sum(seen["cost_total"].values()) == pytest.approx((150_000 + 2 * 500) * far)
        assert sum(seen["cost_of_staying_total"].values()) == pytest.approx(150_010 * far)
        end = pd.Timestamp("2025-02-03 02:00Z").timestamp()
        assert seen["last_period_age_seconds"] == pytest.approx(time.time() - end, abs=600)
        status = cli("status", "state=folder/state", "json=true").out
        assert [json.loads(line)["site"] for line in status.splitlines()] == where("abc")

        until(lambda: "no input" in health(url)[1])
        assert (health(url)[0], scrape(url)["healthy"]) == (503, 0)

        def after_a_line():
            send(process, counts([2], "a", {TOKYO: 1}))
            return health(url)

        Path("folder").rename("elsewhere")
        Path("folder").touch()
        until(lambda: after_a_line() == (503, "the state cannot be saved\n"))
        Path("folder").unlink()
        until(lambda: after_a_line() == (200, "ok\n"))
        assert requests.get(f"{url}/other", timeout=30).status_code == 404


def test_a_port_that_is_taken_gets_one_line(place):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        said = place("", f"metrics_port={taken.getsockname()[1]}", fails=True)[1]
    assert "choose another metrics_port" in said


@pytest.mark.skipif(not shutil.which("promtool"), reason="no promtool on PATH")
def test_promtool_accepts_the_page_and_prometheus_scrapes_it(trained, tmp_path):
    port, server = free_port(), f"127.0.0.1:{free_port()}"
    target = {"job_name": "pagemig", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    config = {"global": {"scrape_interval": "200ms"}, "scrape_configs": [target]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    command = ["prometheus", "--config.file=prometheus.yml", f"--web.listen-address={server}"]

    def ask(query):
        with suppress(OSError):
            url = f"http://{server}/api/v1/query"
            answer = requests.get(url, params={"query": query}, timeout=30)
            return answer.ok and [float(one["value"][1]) for one in answer.json()["data"]["result"]]

    with ExitStack() as stack:
        prometheus = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.enter_context(prometheus)
        stack.callback(prometheus.kill)
        model = f"model_path={trained / 'models/log-lstm-D4'}"
        process = stack.enter_context(started(model, f"metrics_port={port}"))
        send(process, (trained / "log.csv").read_text())
        until(lambda: ask("sum(pagemig_requests_total)") == [3000])
        assert ask("sum(pagemig_objects)") == [3]
        page = requests.get(f"http://127.0.0.1:{port}/metrics", timeout=30).content
        checked = subprocess.run(["promtool", "check", "metrics"], input=page, capture_output=True)
        assert (checked.returncode, checked.stderr) == (0, b"")


@pytest.mark.usefixtures("undrawn")
def test_the_printed_command_reads_and_decides_as_the_backtest_did(cli, monkeypatch):
    frame = hourly(20).rename(columns={"tenant": "col a", "requests": "n"})
    frame["time"] = frame["time"].dt.strftime("%d/%m/%Y %H:%M")
    frame.loc[7, "time"] = "never"
    frame.to_csv("my log.csv", index=False)
    reading = "data.columns.object=col a", "data.columns.count=n", "data.skip_bad_rows=true"
    reading += ("data.time_format=%d/%m/%Y %H:%M",)
    outcome = cli("evaluate", "data.path=my log.csv", *reading, "D=50", "model=none")
    _, *command = shlex.split(re.search(r"^live: +(.*)", outcome.out, re.MULTILINE)[1])
    decided = pd.read_csv(outcome.folder / "decisions.csv", parse_dates=["time"])
    tested = len(decided) * 3
    frame[:-tested].to_csv("my log.csv", index=False)
    frame[-tested:].to_csv("rest.csv", index=False)
    with open("rest.csv") as source:
        monkeypatch.setattr(sys, "stdin", source)
        live = cli(*command)
    assert "cold start" not in live.err
    decided["before"] = decided.groupby("object")["hedge"].shift()
    moved = decided[decided["before"].notna() & (decided["before"] != decided["hedge"])]
    moves = [json.loads(line) for line in live.out.splitlines()]
    moves = [move for move in moves if pd.Timestamp(move["time"]) <= decided["time"].max()]
    assert len(moves) > 20
    assert ways(moves) == list(zip(moved["before"], moved["hedge"], strict=True))
    assert [pd.Timestamp(move["time"]) for move in moves] == moved["time"].tolist()
    assert set(Placer.restore(next(Path().glob("*.state"))).positions) == {"a", "b"}
