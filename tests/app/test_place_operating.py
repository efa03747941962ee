"""`pagemig place` with commands, drains, upgrades, wrong clocks and counts."""

import json
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
from helpers import hourly
from placing import NOW, TO_LIMA, hear, lines, phases, send, shell, started, until, ways

import pagemig
from pagemig import Placer, read_trace

pytestmark = pytest.mark.skipif(shutil.which("sh") is None, reason="the commands need sh")


def test_names_reach_the_command_as_they_are(place):
    name = "a b; touch x $(touch y) {site} 'é'"
    Path("my tool").write_text('#!/bin/sh\nprintf "%s\\n" "$@" | tee said\n')
    Path("my tool").chmod(0o755)
    text = lines("oslo", 1, name) + lines("lima", 99, name)
    moves, _ = place(text, "on_move=[./my tool,{object},--to={site},'{previous}, ${1}',007,{x}]")
    assert ways(moves) == [("oslo", "lima")]
    said = Path("said").read_text().splitlines()
    assert said == [name, "--to=lima", "oslo, ${1}", "007", "{x}"]
    assert not {"x", "y"} & {path.name for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("script", "words"), [("echo full >&2; exit 3", "status 3 ('full')"), ("sleep 60", "timeout")]
)
def test_a_move_that_fails_does_not_count_and_is_tried_ever_more_rarely(place, script, words):
    command = shell("on_move", f"echo >> tries; {script}")
    timeout = 0.1 if words == "timeout" else 60
    moves, said = place(TO_LIMA, command, "state=state", f"command_timeout={timeout}")
    assert (moves, Placer.restore("state").positions) == ([], {"a": "oslo"})
    assert words in said
    assert Path("tries").read_text().count("\n") == 8  # after 5, 10, … 320 of the 1,000 seconds


def test_a_move_is_made_once_the_command_works_again(place):
    moves, _ = place(TO_LIMA, shell("on_move", "test -e up || ! touch up"), "state=state")
    assert ways(moves) == [("oslo", "lima")]
    assert int(moves[0]["time"]) == int(place(TO_LIMA)[0][0]["time"]) + 5
    assert Placer.restore("state").positions == {"a": "lima"}


def test_locate_is_believed_at_the_start_and_after_a_failure(place):
    Path("where").write_text("pune")
    commands = shell("on_move", "echo $2 > where; exit 1"), shell("locate", "cat where")
    moves, said = place(lines("lima", 99), *commands, "state=state")
    assert ways(moves) == [("pune", "lima")]
    assert "arrived all the same" in said
    Path("where").write_text("oslo")
    assert "is at oslo, not at lima" in place("", *commands, "state=state")[1]
    Path("where").write_text("mars")
    assert "locate printed 'mars'" in place("", *commands, "state=state")[1]
    assert Placer.restore("state").positions == {"a": "oslo"}


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("on_move=[./missing.sh]", "cannot run './missing.sh'"),
        ("on_move=[{object}]", "must begin with a program"),
        ("locate=[]", "must begin with a program"),
        ("locate=sh -c 'oops", "cannot read locate"),
        ("upgrade=true", "set both"),
        ("lateness=-1", "0 or more"),
        ("data.prometheus.url=localhost:1", "no such period"),
    ],
)
def test_a_wrong_setting_is_found_before_any_input(place, argument, words):
    assert words in place("", argument, fails=True)[1]


def test_while_the_pipe_is_idle_it_drains_and_notices_a_move_by_the_system(models, tmp_path):
    where, state = tmp_path / "where", tmp_path / "state"
    where.write_text("oslo")
    commands = shell("on_move", "echo $2 > where"), shell("locate", "cat where"), "locate_every=0.1"
    files = f"model_path={models / 'single'}", "state=state", "drain_file=drained"
    with started(*files, *commands, cwd=tmp_path) as process:
        send(process, lines("lima", 99))
        assert json.loads(process.stdout.readline())["site"] == "lima"
        (tmp_path / "drained").write_text("lima  # for repairs\noslo\n")
        assert json.loads(process.stdout.readline())["site"] == "pune"
        where.write_text("oslo")
        hear(process, "drained: 'lima', 'oslo'")
        (tmp_path / "drained").unlink()
        hear(process, "is at oslo, not at pune")
        until(lambda: not Placer.restore(state).drained)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert Placer.restore(state).positions == {"a": where.read_text().strip()}


@pytest.mark.parametrize(
    ("text", "words"), [("limma\n", "names 'limma'"), ("oslo\nlima\npune", "every host")]
)
def test_a_drain_file_that_makes_no_sense_undrains_nothing(place, text, words):
    for content in ("lima", text):
        Path("drained").write_text(content)
        said = place("", "state=state", "drain_file=drained")[1]
    assert words in said
    assert Placer.restore("state").drained == ["lima"]


def test_a_retrained_model_takes_over_only_when_asked(place, models):
    pagemig.train(phases(), model="markov", D=3).save(models / "newer")
    place(TO_LIMA, "state=state")
    assert "upgrade=true" in place("", "state=state", model="newer", fails=True)[1]
    later = lines("pune", 50, start=NOW + 1000)
    moves, said = place(later, "state=state", "upgrade=true", model="newer")
    assert (ways(moves), Placer.restore("state").model.D) == ([("lima", "pune")], 3)
    assert "has taken over" in said


def test_a_line_from_2099_costs_no_object_its_state(place):
    first = "".join(lines("oslo", 10, name) for name in "abc")
    first += '{"time": "2099-01-01", "object": "a", "site": "oslo"}\n'
    place(first, "state=state", "forget_after=3600")
    later = "".join(lines("lima", 99, name, NOW + 50) for name in "abc")
    moves, said = place(later, "state=state", "forget_after=3600")
    assert [move["object"] for move in moves] == ["a", "b", "c"]
    assert "skipped" not in said


@pytest.mark.parametrize("form", ["dayfirst", "%d/%m/%Y %H:%M"])
def test_times_are_read_as_in_training(place, models, form):
    times = pd.date_range("2025-04-02", periods=1800, freq="7min").strftime("%d/%m/%Y %H:%M")
    settings = {"model": "none", "data": {"time_format": form}}
    pagemig.train(phases(times), **settings).save(models / "dayfirst")
    text = "time,site\n30/06/2025 23:59,oslo\n01/07/2025 00:01,oslo\n2025-07-01T00:02Z,oslo\n"
    moves, said = place(text, model="dayfirst")
    assert moves == []
    assert "warning" not in said
    assert "stopped: 3 requests" in said


@pytest.mark.parametrize("wrong", [None, "2099-01-01", "2024-03-05 09:00"])
def test_lines_of_counts_give_the_moves_of_the_python_interface(place, models, wrong):
    frame = hourly(3)
    made = Placer.load(models / "hourly").observe_many(read_trace(frame).to_frame())
    made = made[made["moved"]]
    rows = frame.to_csv(index=False).splitlines(keepends=True)
    stray = [f"{wrong},a,asia,5\n"] * bool(wrong)
    text = "".join(rows[:100] + stray + rows[100:] + stray * (wrong == "2099-01-01"))
    moves, said = place(text, "state=state", model="hourly")
    ends = (made["time"] + pd.Timedelta("1h")).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    assert len(moves) > 9
    assert [tuple(move.values())[:4] for move in moves] == list(
        zip(ends, made["object"], made["previous"], made["site"], strict=True)
    )
    assert ("line 101 was skipped" in said) == bool(wrong)
    again = rows[0] + rows[-1] + "2024-03-07 00:00,a,asia,1\n"
    said = place(again, "state=state", "lateness=7200", model="hourly")[1]
    assert "line 2 was skipped: the period from 2024-03-06T23:00:00Z is over" in said
    assert "line 3" not in said


def test_the_moves_of_periods_that_are_over_are_not_made_up(place):
    hourly(3, ["a"]).to_csv("history.csv", index=False)
    text = "time,tenant,region\n" + "2024-03-09 12:00,a,europe\n" * 3
    settings = "warm=history.csv", "policy=timetable"
    assert len(place(text, *settings, model="hourly")[0]) > 3
    moves, _ = place(text, *settings, "on_move=[true]", model="hourly")
    assert ways(moves) == [("america", "europe")]
