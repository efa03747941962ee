"""The steps of a careful rollout: plan, shadow, a few objects, a pause, and explain."""

import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import following_the_sun
from placing import FRANKFURT, TOKYO, VIRGINIA, counts, shell

import pagemig

LOCATE = shell("locate", "cat at-$1").replace(', "{site}", "{previous}"', "")
MOVE = shell("on_move", "echo $2 > at-$1")


def put(**hosts):
    for name, host in hosts.items():
        Path(f"at-{name}").write_text(host)


def moved(moves):
    return sorted({move["object"] for move in moves})


@pytest.mark.parametrize("limits", [{}, {"slots": 2, "capacity": 5000}], ids=["free", "limited"])
def test_a_shadow_run_saves_what_the_evaluation_does(place, limits):
    log = following_the_sun(10, "abc")
    log["placed"] = log["object"].map({"a": TOKYO, "b": VIRGINIA, "c": FRANKFURT})
    log.loc[(log["object"] == "a") & (log["time"] >= "2025-01-14"), "placed"] = VIRGINIA
    data = {"columns": {"placed": "placed"}}
    result = pagemig.evaluate(log, D=500, model="none", sites="auto", data=data, **limits)
    result.model.save("model")
    is_test = log["time"] >= result.decisions["time"].min()
    log[~is_test].to_csv("history.csv", index=False)
    settings = f"model_path={Path('model').absolute()}", "warm=history.csv"
    _, said = place(log[is_test].to_csv(index=False), *settings, "shadow=true")
    ours, real = (f"{result.rolling['cost'][name]:,.0f}" for name in ("hedge", "actual"))
    saving = result.summary["answer"]["savings"]["actual"]["share"]
    assert said.endswith(f"cost {ours} against {real} for the real positions ({-saving:+.1%})\n")
    _, said = place(log[is_test].to_csv(index=False), *settings)
    assert ("set shadow=true" in said, "%" in said) == (True, False)


def test_real_moves_begin_where_the_objects_really_are_after_a_shadow_run(place):
    put(a=VIRGINIA)
    settings = "state=state", "policy=decay"
    moves, _ = place(
        counts(range(3), "a", {TOKYO: 9000}), *settings, LOCATE, "shadow=true", model="regions"
    )
    assert len(moves) == 1
    moves, said = place(counts(range(3, 6), "a", {TOKYO: 9000}), *settings, MOVE, model="regions")
    assert ([move["from"] for move in moves], "warning" in said) == ([VIRGINIA], False)


@pytest.mark.parametrize("mover", [MOVE, "shadow=true"], ids=["real", "shadow"])
def test_only_managed_objects_move_even_under_a_drain(place, mover):
    put(a=VIRGINIA, b=VIRGINIA, c=FRANKFURT)
    Path("managed").write_text("# the first\r\na\r\n", "utf-16")
    Path("drained").write_text(FRANKFURT)
    settings = mover, LOCATE, "manage_file=managed", "drain_file=drained", "policy=decay"
    moves, said = place(counts(range(4), "abc", {TOKYO: 9000}), *settings, model="regions")
    assert moved(moves) == ["a"]
    assert "'c' cannot leave a drained or forbidden host: manage_file does not name it" in said
    whole, managed = map(float, re.findall(r"\((-[\d.]+)%\)", said))
    assert managed < 2 * whole < 0


@pytest.mark.parametrize(
    "setting",
    ["manage_file=missing", "manage_file=.", "pause_file=log.csv", "pause_file=log.csv/x"],
)
def test_nothing_moves_in_a_pause_or_if_the_file_cannot_be_read(place, setting):
    put(a=VIRGINIA)
    moves, said = place(
        counts(range(4), "a", {TOKYO: 9000}), MOVE, LOCATE, setting, model="regions"
    )
    assert (moves, "4 periods" in said, setting.partition("=")[2] in said) == ([], True, True)


def test_a_pause_stops_the_moves_that_wait_and_explain_says_so(place, cli):
    put(a=VIRGINIA, b=VIRGINIA)
    settings = LOCATE, "pause_file=pause", "state=state", "policy=decay"
    pausing = shell("on_move", "touch pause; echo $2 > at-$1")
    moves, _ = place(counts(range(3), "ab", {TOKYO: 9000}), pausing, *settings, model="regions")
    assert moved(moves) == ["a"]
    assert "all moves are paused" in cli("explain", "state=state", "object=b").out
    Path("pause").unlink()
    moves, _ = place(counts([3], "ab", {TOKYO: 9000}), MOVE, *settings, model="regions")
    assert moved(moves) == ["b"]


@pytest.mark.parametrize("limit", ["max_moves=none", "max_moves=1"])
def test_explain_gives_the_figures_of_the_decision(place, cli, limit):
    put(a=VIRGINIA, b=VIRGINIA)
    text = counts([0], "a", {TOKYO: 9000}) + counts([0], "b", {TOKYO: 8000})
    moves, _ = place(text, MOVE, LOCATE, "state=state", "policy=decay", limit, model="regions")
    found = json.loads(cli("explain", "state=state", "object=a", "json=true").out)
    hosts = {host["host"]: host for host in found["hosts"]}
    assert hosts[TOKYO]["saving"] == pytest.approx(moves[0]["expected_saving"], 1e-5)
    assert (found["previous"], found["site"], hosts[TOKYO]["recent_requests"]) == (
        VIRGINIA,
        TOKYO,
        9000,
    )
    assert ("used up" in cli("explain", "state=state", "object=b").out) == (limit == "max_moves=1")
    assert "no object 'z'" in cli("explain", "state=state", "object=z", fails=True).err


def test_the_plan_of_a_state_or_of_a_history_is_csv(place, cli, models):
    log = following_the_sun(8, ["=a", "b"])
    log.to_csv("history.csv", index=False)
    Path("managed").write_text("=a")
    new = f"model_path={models / 'regions'}", "warm=history.csv", "manage_file=managed"
    place("", *new, "state=state")
    before = Path("state").read_bytes()
    first, second = cli("plan", *new), cli("plan", "state=state", "ahead=1d")
    table = pd.read_csv(io.StringIO(first.out))
    assert list(table) == ["time", "object", "from", "site", "expected_saving"]
    assert table[["time", "object"]].values[0].tolist() == ["2025-01-14T01:00:00Z", "'=a"]
    assert (first.out, Path("state").read_bytes()) == (second.out, before)
    assert "1 object will stay" in second.err
    assert "state=FILE" in cli("plan", fails=True).err


def test_a_late_start_makes_no_move_that_the_next_period_would_undo(place):
    log = following_the_sun(8, "a").assign(placed=FRANKFURT)
    log[log["time"] < "2025-01-13 06:00"].to_csv("history.csv", index=False)
    for minute, expected in ((3, [TOKYO]), (53, [])):
        put(a=FRANKFURT)
        line = json.dumps({"time": f"2025-01-13T07:{minute:02}Z", "object": "a", "site": TOKYO})
        settings = MOVE, LOCATE, "policy=timetable", "warm=history.csv"
        moves, _ = place(line, *settings, model="regions")
        assert [move["site"] for move in moves] == expected
