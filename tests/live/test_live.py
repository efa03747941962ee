import json
import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from pagemig import InputError, Placer, policies, read_trace
from pagemig.core.system._archive import read_arrays, write_arrays

EXAMPLES = ROOT / "tests" / "saved"


@pytest.fixture
def placer(trained):
    return Placer.load(trained / "models/log-lstm-D4")


def feed(placer, frame):
    places = frame["site"] if "site" in frame else zip(frame["lat"], frame["lon"], strict=True)
    rows = zip(places, frame["time"], frame["object"], strict=True)
    return [placer.observe(place, time=time, object=name).site for place, time, name in rows]


def state_of(placer, path):
    placer.save(path)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("log", "policy", "every"),
    [
        ("log", "hedge", 1),
        ("tracks", "hedge", 1),
        ("tracks", "plan", 3),
        ("log", "decay", 1),
        ("log", "coin_flip", 1),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_live_decisions_equal_the_replay_across_a_restore(cli, trained, log, policy, every):
    path, model = trained / f"{log}.csv", trained / f"models/{log}-lstm-D4"
    outcome = cli("evaluate", f"data.path={path}", f"model_path={model}", f"replan_every={every}")
    replayed = pd.read_csv(outcome.folder / "decisions.csv")[policy].tolist()
    trace, placer = read_trace(path), Placer.load(model, policy=policy, replan_every=every)
    placer.warm(trace[:1000])
    placer.warm(trace[1000:2100])
    test = trace[2100:].to_frame()
    first = feed(placer, test[:401])
    placer.save("state.bin")
    assert first + feed(Placer.restore("state.bin"), test[401:]) == replayed
    assert len(set(replayed)) > 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"place": "mars"}, "'mars' is no site"),
        ({"place": "mars", "object": "new"}, "is no site"),
        ({"place": (40, -74)}, "no coordinates"),
        ({"place": (95, 0)}, "no place"),
        ({"place": None}, "no place"),
        ({"time": "2023-12-31T00:00:00Z"}, "runs backwards"),
        ({"time": "soon"}, "not a time"),
        ({"time": float("nan")}, "not a time"),
        ({"time": pd.NaT}, "not a time"),
        ({"placed": "mars"}, "is no site"),
    ],
)
def test_a_refused_request_leaves_the_state_untouched(placer, tmp_path, arguments, words):
    placer.observe("north", "2024-01-01T00:00:00Z", "a")
    before = state_of(placer, tmp_path / "state")
    with pytest.raises(InputError, match=words):
        placer.observe(
            **{"place": "east", "time": "2024-01-02T00:00:00Z", "object": "a"} | arguments
        )
    assert state_of(placer, tmp_path / "state") == before


def test_every_form_of_a_time_means_the_same(trained, tmp_path):
    moment, states = datetime(2024, 5, 1, 12, tzinfo=UTC), set()
    forms = [
        moment,
        moment.replace(tzinfo=None),
        pd.Timestamp(moment),
        np.datetime64("2024-05-01T12"),
    ]
    for time in [
        *forms,
        moment.timestamp(),
        int(moment.timestamp()) * 1000,
        "2024-05-01 14:00+02:00",
    ]:
        placer = Placer.load(trained / "models/log-lstm-D4")
        placer.observe("north", time)
        states.add(state_of(placer, tmp_path / "state"))
    assert len(states) == 1


def test_it_goes_on_from_where_the_object_really_is(placer, trained):
    placer.relocate("west", "a")
    placer.warm(read_trace(trained / "log.csv")[:30])
    assert placer.positions["a"] == "west"
    decision = placer.observe("north", object="a", placed="south")
    assert decision.previous == "south"
    assert decision.moved == (decision.site != "south")


def test_idle_objects_are_forgotten(placer):
    for name, second in (("old", 0), ("recent", 950), ("new", 1000)):
        placer.observe("north", 1.7e9 + second, name)
    assert placer.forget_idle(100) == ["old"]
    assert (placer.forget("new"), placer.forget("new")) == (True, False)
    assert placer.positions == {"recent": "north"}


def test_the_state_does_not_grow_with_the_requests(placer, trained, tmp_path):
    frame = read_trace(trained / "log.csv").to_frame()
    feed(placer, frame[:3])
    size = len(state_of(placer, tmp_path / "state"))
    feed(placer, frame[3:])
    assert len(state_of(placer, tmp_path / "state")) == size


def test_a_state_is_tied_to_its_model_and_outlives_the_folder(trained, tmp_path):
    shutil.copytree(trained / "models/log-lstm-D4", tmp_path / "model")
    Placer.load(tmp_path / "model").save(tmp_path / "state")
    Placer.restore(tmp_path / "state", model=tmp_path / "model")
    with pytest.raises(InputError, match="another model"):
        Placer.restore(tmp_path / "state", model=trained / "models/tracks-lstm-D4")
    shutil.rmtree(tmp_path / "model")
    assert Placer.restore(tmp_path / "state").observe("east").object == "object"


def test_a_policy_instance_must_be_given_again(trained, tmp_path):
    rule = policies.Consecutive(2)
    placer = Placer.load(trained / "models/log-lstm-D4", policy=rule)
    assert [placer.observe(site).moved for site in ("north", "east")] == [False, False]
    placer.save(tmp_path / "state")
    with pytest.raises(InputError, match="Consecutive"):
        Placer.restore(tmp_path / "state")
    assert Placer.restore(tmp_path / "state", policy=rule).observe("east").moved


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickle", "newer"])
def test_a_damaged_state_gets_one_line(placer, tmp_path, damage):
    path = tmp_path / "state"
    placer.observe("north")
    content = state_of(placer, path)
    if damage == "newer":
        arrays = read_arrays(path)
        header = json.loads(arrays["header"].tobytes()) | {"version": 99}
        write_arrays(
            path, arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        )
    elif damage == "pickle":
        with path.open("wb") as file:
            np.savez(file, header=np.array([{}], object))
    else:
        middle = len(content) // 2
        flipped = (
            content[:middle]
            + bytes(b ^ 1 for b in content[middle:][:400])
            + content[middle + 400 :]
        )
        path.write_bytes({"empty": b"", "cut": content[:middle], "flipped": flipped}[damage])
    with pytest.raises(InputError, match="upgrade pagemig" if damage == "newer" else "damaged"):
        Placer.restore(path)


@pytest.mark.parametrize(
    "name", ["lstm", "gru", "boosting", "markov", "seasonal", "persistence", "none"]
)
def test_a_model_of_format_1_still_decides_the_same(name):
    expected = pd.read_csv(EXAMPLES / "decisions-1.csv")
    placer = Placer.load(EXAMPLES / "models-1" / name, policy="decay" if name == "none" else "plan")
    assert feed(placer, expected) == expected[name].tolist()


def test_a_state_of_format_1_still_decides_the_same():
    expected = pd.read_csv(EXAMPLES / "decisions-1.csv")
    assert feed(Placer.restore(EXAMPLES / "state-1.bin"), expected) == expected["restored"].tolist()


@pytest.mark.parametrize("column", ["plan", "hedge", "restored"])
@pytest.mark.parametrize(
    ("version", "name"),
    [
        (2, "periods"),
        (2, "requests"),
        (3, "fleet"),
        (3, "limits"),
        (4, "members"),
        (4, "tcn"),
        (4, "copies"),
    ],
)
def test_a_model_and_a_state_of_a_later_format_still_decide_the_same(version, name, column):
    expected = pd.read_csv(EXAMPLES / f"decisions-{version}-{name}.csv")
    if column == "restored":
        placer = Placer.restore(EXAMPLES / f"state-{version}-{name}.bin")
    else:
        placer = Placer.load(EXAMPLES / f"models-{version}" / name, policy=column)
    if (version, name, column) == (3, "limits", "hedge"):  # where the guard now takes over
        expected = expected[expected["time"] < expected["time"].max()]
    recorded = expected.drop_duplicates(["time", "object"])[column]
    assert placer.observe_many(expected)["site"].tolist() == recorded.tolist()
