"""Real commands that fail at random, drains and `kill -9`, judged by the commands' own log."""

import json
import random
import re
import signal
import time
from collections import Counter
from functools import partial
from pathlib import Path

import pytest
from placing import REGIONS, counts, hear, scrape, send, shell, started, three_regions, until

import pagemig

NAMES, SLOTS, MAX_MOVES, COOLDOWN = "abcdef", 3, 2, 3
LOCATE = shell("locate", "cat at-$1").replace(', "{site}", "{previous}"', "")
# The file `hour` has the period that is being decided. `fail-NAME` and `hold-NAME` steer a move.
MOVE = shell(
    "on_move",
    "h=$(cat hour); echo begin $1 $2 $h >> log; while [ -e hold-$1 ]; do sleep 0.02; done; "
    "if [ -e fail-$1 ]; then echo fail $1 $2 $h >> log; exit 1; fi; "
    "echo $2 > new-$1; mv new-$1 at-$1; echo end $1 $2 $h >> log",
)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed") / "model"
    pagemig.train(three_regions(), D=100, model="none", cooldown=f"{COOLDOWN}h").save(folder)
    return folder


def broken_limits(log, at, drained_in, slots=SLOTS):
    """Replay the log. It knows nothing of pagemig, and lists whatever breaks a hard limit."""
    at = {name: set(layout.split(";")) for name, layout in at.items()}
    moving, last_move, moves, broken = {}, {}, Counter(), []
    for line in log:
        event, name, layout, hour = line.split()
        hour, hosts = int(hour), set(layout.split(";"))
        if event == "begin":
            used = Counter(host for n in at for host in at[n] | moving.get(n, set()))
            near = drained_in[hour - 1] | drained_in[hour]
            new, others = hosts - at[name], set(REGIONS) - drained_in[hour] - at[name]
            is_full = all(used[other] >= slots for other in others)
            checks = {
                "two at once": name in moving,
                "slots": any(used[h] >= slots for h in new) and not (at[name] & near and is_full),
                "drain": new & drained_in[hour - 1] & drained_in[hour],
                "cooldown": hour - last_move.get(name, -99) < COOLDOWN and not near,
            }
            broken += [(kind, line) for kind, is_broken in checks.items() if is_broken]
            moving[name] = hosts
            continue
        del moving[name]
        if event == "end":
            at[name], last_move[name] = hosts, hour
            moves[hour] += 1
    return broken + [("max_moves", hour) for hour, made in moves.items() if made > MAX_MOVES]


def test_the_checker_finds_what_it_looks_for():
    at, nothing = dict(zip(NAMES, "xxxyyy", strict=True)), {hour: set() for hour in range(9)}
    log = [f"{event} {move}" for move in ("a y 1", "a z 1", "b z 1") for event in ("begin", "end")]
    assert [kind for kind, _ in broken_limits(log, at, nothing)] == [
        "slots",
        "cooldown",
        "max_moves",
    ]


@pytest.mark.parametrize(("seed", "replicas"), [(0, 1), (1, 2)])
def test_no_limit_is_broken_by_failures_drains_and_kills(
    model, seed, replicas, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rng, slots = random.Random(seed), SLOTS + 2 * (replicas - 1)
    first = {name: ";".join((REGIONS * 3)[i : i + replicas]) for i, name in enumerate(NAMES)}
    if replicas > 1:
        costs = {"D": 100, "cooldown": f"{COOLDOWN}h", "replicas": replicas, "write_share": 0.5}
        pagemig.train(three_regions(), model="none", **costs).save(model := "model")
    for name, host in first.items():
        Path(f"at-{name}").write_text(host)
    Path("log").touch()
    settings = f"model_path={model}", "state=state", "policy=decay", "drain_file=drained", MOVE
    settings += LOCATE, f"slots={slots}", f"max_moves={MAX_MOVES}", "parallel_moves=2"
    hour, drained_in, cut_off = 0, {-1: set(), 0: set()}, 0

    def events(kind):
        return [line for line in Path("log").read_text().splitlines() if line.startswith(kind)]

    def lines_of(hour):
        return "".join(counts([hour], name, {rng.choice(REGIONS): 90_000}) for name in NAMES)

    def is_done(metrics, skipped):
        now = scrape(metrics)
        is_idle = now["skipped_lines_total"] > skipped and not now["moves_running"]
        return is_idle or (skipped >= 6 and is_holding())

    def has_drained(metrics):
        return {host for host, is_so in scrape(metrics)["drained"].items() if is_so} == drained_in[
            hour
        ]

    def is_holding():
        return len(events("begin")) > len(events("end")) + len(events("fail"))

    for _ in range(3):
        with (
            open("said", "w") as said,
            started(*settings, "metrics_port=0", stderr=said) as process,
        ):
            metrics = until(lambda: re.search(r"http://[\d.:]+", Path("said").read_text()))[0]
            time.sleep(0.3)  # in which it must not give away the slots of the moves under way
            for hold in Path().glob("hold-*"):
                hold.unlink()
            send(process, "unreadable\n")
            until(partial(is_done, metrics, 0))
            for step in range(1, 30):
                for name in NAMES:
                    Path(f"fail-{name}").unlink(missing_ok=True)
                    if step >= 6:
                        Path(f"hold-{name}").touch()
                    elif rng.random() < 0.15:
                        Path(f"fail-{name}").touch()
                hour += 1
                Path("hour").write_text(str(hour))
                drained_in[hour] = drained_in[hour - 1]
                # These lines close the period before, and the last is counted once that is done.
                send(process, lines_of(hour) + "unreadable\n")
                until(partial(is_done, metrics, step))
                if step >= 6 and is_holding():
                    cut_off += 1
                    break
                if step in (2, 4):
                    drained_in[hour] = {rng.choice(REGIONS)} if step == 2 else set()
                    Path("drained").write_text("".join(drained_in[hour]))
                    until(partial(has_drained, metrics))
                    time.sleep(0.5)
    for hold in Path().glob("hold-*"):
        hold.unlink()
    until(lambda: not is_holding())
    assert broken_limits(events(""), first, drained_in, slots) == []
    assert (cut_off, len(events("end")) > 15, len(events("fail")) > 0) == (3, True, True)


def test_a_move_that_was_cut_off_is_made_again_if_nothing_can_locate_it(
    model, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in ("hold-a", "hour", "log"):
        Path(name).touch()
    settings = f"model_path={model}", "state=link", "policy=decay", MOVE
    Path("link").symlink_to("state")
    with started(*settings) as process:
        send(process, counts([0], "a", {REGIONS[0]: 9}) + counts([1, 2], "a", {REGIONS[1]: 10**6}))
        until(lambda: Path("log").read_text())
        process.send_signal(signal.SIGHUP)
        hear(process, "read again")
    with started(*settings, "command_timeout=2") as process:
        until(lambda: Path("log").read_text().count("begin") == 2)
        Path("hold-a").unlink()
        moves, _ = process.communicate("")
    assert Path("log").read_text().count("end") == 1  # the first command was killed
    assert json.loads(moves)["site"] == pagemig.Placer.restore("state").positions["a"] == REGIONS[1]
    assert sorted(path.name for path in Path().glob(".*") if "lock" not in path.name) == []
