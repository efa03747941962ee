"""`pagemig place` as a process behind a pipe."""

import json
import re
import signal
import subprocess
import time

import pytest
from helpers import commuters, pagemig_command, run_process

from pagemig import InputError, Placer, Sites
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._stream import LineParser, TrainedReading

FRAME = commuters(600).astype({"time": str})
JSON = [json.dumps(row) + "\n" for row in FRAME.to_dict("records")]


@pytest.fixture
def model(trained):
    return trained / "models/log-lstm-D4"


def expected_moves(model):
    placer, moves = Placer.load(model), []
    for when, name, site in FRAME.itertuples(index=False):
        if (made := placer.observe(site, when, name)).moved:
            moves.append({"time": when, "object": name, "from": made.previous, "site": made.site})
    return moves


def moves_in(text):
    keys = "time", "object", "from", "site"
    return [{key: json.loads(line)[key] for key in keys} for line in text.splitlines()]


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(pagemig_command("place", *arguments), text=True, **pipes)


def test_bad_lines_are_reported_and_the_stream_goes_on(model, tmp_path):
    rows = FRAME.to_csv(index=False, sep=";").splitlines(keepends=True)
    bad = [
        "2024-03-14;a;mars\n",
        "a;b\n",
        '{"site": \n',
        "2020-01-01;a;north\n",
        "x" * 2**21 + "\n",
    ]
    done = run_process(
        "place", f"model_path={model}", input="".join(rows[:50] + bad + rows[50:]), cwd=tmp_path
    )
    assert done.returncode == 0
    assert moves_in(done.stdout) == expected_moves(model) != []
    assert re.findall(r"line (\d+) was skipped", done.stderr) == ["51", "52", "53", "54", "55"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_it_flushes_each_move_saves_on_a_signal_and_resumes(model, cli, place, tmp_path, stop):
    expected, state = expected_moves(model), f"state={tmp_path / 'state.bin'}"
    cut = FRAME["time"].tolist().index(expected[9]["time"]) + 1
    with start(f"model_path={model}", state) as first:
        first.stdin.write("".join(JSON[:cut]))
        first.stdin.flush()
        moves = moves_in("".join(first.stdout.readline() for _ in range(10)))
        assert "another process" in cli("place", state, fails=True).err
        first.send_signal(stop)
        assert first.wait(60) == 0
    resumed, _ = place("".join(JSON[cut:]), state, model=None)
    assert moves + moves_in("\n".join(map(json.dumps, resumed))) == expected


def test_a_hard_kill_while_saving_leaves_a_readable_state(model, tmp_path):
    state = tmp_path / "state.bin"
    for round_ in range(3):
        with start(f"model_path={model}", f"state={state}", "save_every=0") as process:
            process.stdin.write(
                f'{{"object": "round {round_}", "site": "east", "time": 1700000000}}\nbad\n'
            )
            process.stdin.flush()
            while "skipped" not in process.stderr.readline():
                assert process.poll() is None
            # Each line now causes a save. Wait for one to finish, and kill during a later one.
            stamp, deadline = state.stat().st_mtime_ns, time.monotonic() + 60
            old = set(tmp_path.glob(".draft-*"))
            while state.stat().st_mtime_ns == stamp or not set(tmp_path.glob(".draft-*")) - old:
                process.stdin.write('{"object": "other", "site": "east", "time": 1700000000}\n')
                process.stdin.flush()
                assert time.monotonic() < deadline
            process.kill()
        assert f"round {round_}" in Placer.restore(state).positions


def test_the_history_says_where_objects_start_and_one_can_be_forgotten(model, tmp_path):
    history = FRAME.assign(home="west")
    history.loc[3, "time"] = "never"
    history.to_csv(tmp_path / "old.csv", index=False)
    done = run_process(
        "place",
        *(f"model_path={model}", "warm=old.csv", "data.columns.placed=home", "state=state.bin"),
        *("data.skip_bad_rows=true", "header=[time,object,site]", "forget=[a]"),
        input="not a request\n",
        cwd=tmp_path,
    )
    assert done.returncode == 1
    assert "no line held a usable request" in done.stderr
    others = set(FRAME["object"]) - {"a"}
    assert Placer.restore(tmp_path / "state.bin").positions == dict.fromkeys(others, "west")


def test_a_reader_that_leaves_ends_it_quietly(model):
    with start(f"model_path={model}") as process:
        process.stdout.close()
        said = process.communicate("".join(JSON))[1]
    assert {line.split()[1] for line in said.splitlines()} == {"info:"}
    assert process.returncode == 141


def parse(*lines, usual=None, header=None, **columns):
    sites = Sites([[0, 1], [1, 0]], ["a", "region"])
    parser = LineParser(sites, columns, TrainedReading(usual or {}), ReadOptions(), header)
    request = [parser.parse(line.encode()) for line in lines][-1]
    return request and (request.place, request.written_time, request.object, request.placed)


def test_the_forms_of_a_line():
    assert parse("object,site", "x,a", ",,") is None
    assert parse("a") == ("a", None, None, None)
    assert parse("\ufefftenant,Zone,\r", '007,"a",\r') == ("a", None, "007", None)
    assert parse('{"id": 7, "geo": {"lat": 1.5, "lng": 2}}', usual={"object": "id"})[::2] == (
        ("1.5", "2"),
        "7",
    )
    assert parse("x|a|region", header=["who", "site", "placed"], object="who") == (
        "a",
        None,
        "x",
        "region",
    )
    assert parse("date,time,site", "2024-01-01,10:00:00,a")[1] == "2024-01-01 10:00:00"
    assert parse('{"site": "a"}', usual={"object": "id"}, object="none")[2] is None


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (['{"site": "a"}'], "no object"),
        (['{"site": "a", "object": null}'], "no object"),
        (['{"object": "x"}'], "where requests come from"),
        (["x,a"], "no header"),
        (["tennant,site"], "'tennant', 'site' is known as the object"),
        (["object,site\rx,a"], "not a row"),
    ],
)
def test_a_line_that_lacks_something_is_not_guessed_at(lines, words):
    with pytest.raises(InputError, match=words):
        parse(*lines, usual={"object": "object"})
