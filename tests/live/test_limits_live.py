"""A placer under limits: they hold whatever happens, and it decides as the replay does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import FRANKFURT, HOUR, REGIONS, TOKYO, VIRGINIA, following_the_sun, seeds
from hypothesis import given, settings

import pagemig
from pagemig import InputError, Placer, read_trace
from pagemig.engine import _engine
from pagemig.live import _fleet
from pagemig.replay._rolling import Replay
from pagemig.workload._limits import AskedLimits
from pagemig.workload._workload import prepare

NAMES = list("abcdefghi")
LOG = following_the_sun(8, NAMES, sizes=np.geomspace(0.3, 2, 9))
START = LOG["time"].max() + pd.Timedelta("1h")


@cache
def trained():
    return pagemig.train(LOG, D=500, model="seasonal", sites="auto")


def hour(number):
    return START + pd.Timedelta(hours=number)


def placer_with_all_in_virginia(**limits):
    placer = Placer.load(trained(), policy="decay", **limits)
    for name in NAMES:
        placer.relocate(VIRGINIA, name)
    return placer


def moves_after(placer, number, counts):
    for name in NAMES:
        assert not placer.observe_counts(counts, hour(number), name).moved
    return {d.object: d.site for d in placer.advance(hour(number + 1)) if d.moved}


@pytest.mark.parametrize(("threads", "chunks"), [(1, 1), (3, 7)])
@pytest.mark.parametrize("policy", ["hedge", "decay", "work_function", "fixed"])
def test_live_use_equals_the_replay(policy, threads, chunks, monkeypatch, tmp_path):
    monkeypatch.setattr(_fleet, "cores", lambda: threads)
    monkeypatch.setattr(_engine, "_STEPS_FOR_A_THREAD", 2)
    asked, model = AskedLimits(capacity=12_000, slots=5, max_moves=3), trained()
    model = replace(
        model, cooldown=2 * HOUR, limits=asked.laid_over(model.limits_in_force, model.space)
    )
    workload = prepare(read_trace(LOG), model.space)
    replay = Replay(model.beside(workload.demand), {policy: model.policy(policy)}, workload.test)
    expected = np.array(REGIONS)[replay.run()[policy].hosts].reshape(len(NAMES), -1)

    times = LOG["time"].unique()[-expected.shape[1] :]
    placer, decided = Placer.load(model, policy=policy), []
    placer.warm(read_trace(LOG[LOG["time"] < times[0]][::-1]))
    for chunk in np.array_split(times, chunks):
        decided.append(placer.observe_many(LOG[LOG["time"].isin(chunk)].sample(frac=1)))
        placer.save(tmp_path / "state")
        placer = Placer.restore(tmp_path / "state")
    served = pd.concat(decided).pivot(index="object", columns="time", values="previous")
    assert served.columns.tolist() == times.tolist()
    assert served.to_numpy().tolist() == expected.tolist()
    assert (served.nunique(axis=1).max() > 1) == (policy != "fixed")


@cache
def with_two_copies():
    return pagemig.train(LOG, D=500, model="seasonal", sites="auto", replicas=2, write_share=0.3)


class Operator:
    """Does random things to a placer, and checks each period's moves against the hard limits."""

    def __init__(self, rng, folder, replicas):
        self.rng, self.state, self.replicas = rng, folder / "state", replicas
        self.slots, self.max_moves = self.some_slots(), rng.integers(1, 5)
        self.cooldown, self.allowed, self.moved_in = int(rng.choice([0, 3])), {}, {}
        model, policy = (
            replace(
                trained() if replicas == 1 else with_two_copies(), cooldown=self.cooldown * HOUR
            ),
            rng.choice(["hedge", "decay"]),
        )
        limits = {"slots": self.slots, "max_moves": self.max_moves, "capacity": 9000}
        self.placer, self.made = Placer.load(model, policy=str(policy), **limits), 0
        self.layouts = model.space.names

    def some_slots(self):
        return self.rng.integers(4, 7) + 3 * (self.replicas - 1)

    def closed(self, name, layout):
        """Give the hosts of a position that the object may not use."""
        hosts = set(layout.split(";"))
        return hosts - (set(self.allowed.get(name, REGIONS)) - set(self.placer.drained))

    def is_open(self, name, layout):
        return not self.closed(name, layout)

    def disturb(self, period):
        rng, placer = self.rng, self.placer
        name, host, event = str(rng.choice(NAMES)), str(rng.choice(REGIONS)), rng.integers(12)
        if event == 0 and not placer.drained:
            placer.drain(host)
        elif event == 1:
            placer.undrain(host)
        elif event == 2:
            self.allowed[name] = list(
                rng.choice(REGIONS, rng.integers(self.replicas, 4), replace=False)
            )
            placer.restrict(self.allowed[name], name)
        elif event == 3:  # a move has failed, or someone has made one
            placer.relocate(str(rng.choice(self.layouts)), name)
        elif event == 4:
            placer.forget(name)
            self.moved_in.pop(name, None)
        elif event == 5:
            placer.save(self.state)
            self.slots = self.some_slots()
            self.placer = Placer.restore(self.state, slots=self.slots)
        elif event == 6:
            self.check(placer.evacuate, period)

    def feed(self, period):
        for name in self.rng.choice(NAMES, 6, replace=False).tolist():
            is_new, before = name not in self.placer.positions, self.use()
            counts = {str(self.rng.choice(REGIONS)): 5000} if self.rng.random() < 0.9 else None
            host = self.placer.observe_counts(counts, hour(period), name).site
            choices = [other for other in self.layouts if self.is_open(name, other)]
            if is_new and choices:
                assert host in choices
                fullest = {layout: before[layout.split(";")].max() for layout in choices}
                assert fullest[host] < self.slots or min(fullest.values()) >= self.slots
        self.made = 0
        self.check(lambda: self.placer.advance(hour(period + 1)), period + 1)

    def use(self):
        copies = [host for at in self.placer.positions.values() for host in at.split(";")]
        return pd.Series(copies).value_counts().reindex(REGIONS, fill_value=0)

    def must_leave(self):
        return {
            name
            for name, host in self.placer.positions.items()
            if not self.is_open(name, host)
            and any(self.is_open(name, other) for other in self.layouts)
        }

    def check(self, decide, period):
        before, used, forced = self.placer.positions, self.use(), self.must_leave()
        moves = {d.object: d.site for d in decide() if d.moved}
        assert self.placer.positions == before | moves
        for name, layout in moves.items():
            if closed := self.closed(name, layout):  # too few hosts are left for its copies
                assert closed <= self.closed(name, before[name])
                assert not any(self.is_open(name, other) for other in self.layouts)
                forced.add(name)
        self.made += len(moves)
        assert self.made <= self.max_moves
        if self.must_leave():  # then the moves have run out, or one is left that cannot be used
            assert self.made >= self.max_moves - 1
        if not forced:
            assert (self.use() <= np.maximum(used, self.slots)).all()
        if not forced and used.max() <= self.slots:
            assert all(period - self.moved_in.get(name, -9) >= self.cooldown for name in moves)
        self.moved_in |= dict.fromkeys(moves, period)


@pytest.mark.parametrize("replicas", [1, 2])
@settings(max_examples=25)
@given(seeds)
def test_no_hard_limit_is_broken_whatever_happens(tmp_path_factory, replicas, rng):
    operator = Operator(rng, tmp_path_factory.mktemp("state"), replicas)
    for period in range(20):
        operator.feed(period)
        operator.disturb(period + 1)
    for host in REGIONS:
        operator.placer.undrain(host)
    for name in NAMES[2:]:
        operator.placer.restrict(operator.allowed.pop(name, None) and None, name)
    for period in range(20, 32):
        operator.feed(period)
    assert not operator.must_leave()
    assert operator.use().max() <= operator.slots


def test_a_drain_spreads_the_objects_over_the_hosts_with_room_over_several_periods():
    placer = placer_with_all_in_virginia(slots={TOKYO: 6, FRANKFURT: 4}, max_moves=4)
    moves_after(placer, 0, {VIRGINIA: 900})
    placer.drain(VIRGINIA)
    assert [len(placer.evacuate()), len(placer.evacuate())] == [4, 0]
    assert [len(moves_after(placer, n, {VIRGINIA: 900})) for n in (1, 2, 3)] == [4, 1, 0]
    assert pd.Series(placer.positions).value_counts().to_dict() == {TOKYO: 5, FRANKFURT: 4}
    assert placer._fleet.restrictions.explain(0) == ("drain", None)


def test_a_drain_minds_the_capacity():
    placer = placer_with_all_in_virginia(capacity={FRANKFURT: 3000})
    for number in range(60):
        moves_after(placer, number, {VIRGINIA: 1000})
    placer.drain(VIRGINIA)
    assert [move.site for move in placer.evacuate()].count(FRANKFURT) in (2, 3)


def test_periods_may_be_recorded_ahead_and_wait_in_the_state(tmp_path):
    placer = placer_with_all_in_virginia(max_moves=9)
    for number, site in enumerate([TOKYO] * 3 + [FRANKFURT] * 5):
        placer.observe_counts({site: 9000}, hour(number), "a")
    placer.forget("b")
    placer.save(tmp_path / "state")
    placer = Placer.restore(tmp_path / "state", max_moves="none")
    assert [move.site for move in placer.advance(hour(8)) if move.moved] == [TOKYO, FRANKFURT]
    with pytest.raises(InputError, match="is over for 'a'"):
        placer.observe_counts({TOKYO: 1}, hour(7), "a")
    assert placer.observe_counts({TOKYO: 1e6}, hour(8), "a").moved  # it decides at once again


def test_a_restriction_holds_from_the_first_placement_until_it_is_lifted(tmp_path):
    placer = Placer.load(trained(), policy="decay")
    placer.restrict([FRANKFURT, VIRGINIA], object="acme")
    placer.save(tmp_path / "state")
    placer = Placer.restore(tmp_path / "state")
    assert placer.observe_counts({TOKYO: 9000}, hour(0), "acme").site == FRANKFURT
    placer.restrict(VIRGINIA, object="acme")
    assert [(move.previous, move.site) for move in placer.evacuate()] == [(FRANKFURT, VIRGINIA)]
    assert placer._fleet.restrictions.explain(0).why == "restriction"
    placer.upgrade(replace(trained(), D=400))
    assert placer.observe_counts({TOKYO: 9000}, hour(1), "acme").site == VIRGINIA
    placer.restrict(None, object="acme")
    assert placer.observe_counts({TOKYO: 9000}, hour(2), "acme").site == TOKYO
    for hosts in ([], ["mars"]):
        with pytest.raises(InputError):
            placer.restrict(hosts, object="acme")


def test_limits_that_cannot_be_met_give_a_warning_and_the_fewest_violations(caplog):
    placer = placer_with_all_in_virginia(slots=2)
    placer.restrict(TOKYO, "a")
    moves_after(placer, 0, {VIRGINIA: 900})
    assert pd.Series(placer.positions).value_counts().to_dict() == {
        VIRGINIA: 5,
        TOKYO: 2,
        FRANKFURT: 2,
    }
    placer.drain(TOKYO)
    moves_after(placer, 1, {VIRGINIA: 900})
    assert [name for name, host in placer.positions.items() if host == TOKYO] == ["a"]
    assert (
        caplog.text.count("more than the slots") == caplog.text.count("'a' may use is drained") == 1
    )


def test_a_host_that_is_avoided_is_tried_again_later():
    placer = placer_with_all_in_virginia()
    avoided, counts = placer._fleet.engine.terms.avoided, {TOKYO: 9000, FRANKFURT: 6000}
    avoided.add((0, REGIONS.index(TOKYO)))
    sites = [placer.observe_counts(counts, hour(number), "a").site for number in range(2)]
    assert sites == [FRANKFURT, FRANKFURT]
    avoided.clear()
    assert placer.observe_counts(counts, hour(2), "a").site == TOKYO
    why, saving = placer._fleet.restrictions.explain(0)
    assert (why, saving > 0) == ("policy", True)
