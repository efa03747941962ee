"""One contract for every forecaster."""

import copy
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from helpers import commuters, hourly, tracks

from pagemig import InputError, Plane, Trace, forecast, read_trace
from pagemig.core._trace import Labels, one_object
from pagemig.forecast import Lesson
from pagemig.forecast.nets import TCN, Transformer
from pagemig.forecast.network import _neural
from pagemig.model._model import Model, pack
from pagemig.model._provenance import describe
from pagemig.pipeline import backtest, fit
from pagemig.training._task import task_of
from pagemig.upfront._lineup import Lineup
from pagemig.workload._generated import line
from pagemig.workload._workload import prepare

NAMES = ["LSTM", "GRU", "Boosting", "Markov", "Seasonal", "Persistence", "TorchForecaster"]
NETWORKS = {
    "LSTM": forecast.LSTM,
    "GRU": forecast.GRU,
    "TorchForecaster": partial(forecast.TorchForecaster, TCN, layers=2),
    "Transformer": partial(forecast.TorchForecaster, Transformer, window=8, members=2),
    "Stacked": partial(forecast.LSTM, layers=2, members=2, batch_size=8, window=12),
}
CASES = [(name, "tracks") for name in NAMES] + [(name, "untimed") for name in NAMES]
CASES += [(name, "plane") for name in ("LSTM", "GRU", "Persistence")]
CASES += [(name, "counts") for name in ("LSTM", "GRU", "Seasonal", "Persistence")]
CASES += [(name, "hosts") for name in ("LSTM", "Markov")]
CASES += [("TorchForecaster", "plane"), ("Transformer", "counts"), ("Stacked", "counts")]
every_case = pytest.mark.parametrize(("name", "kind"), CASES)
STEPS = np.array([1, 2, 7, 16])


def labels(column):
    codes, names = column.factorize()
    return Labels(codes, list(names))


@cache
def workload(kind):
    if kind == "plane":
        return prepare(Trace(one_object(1500), points=line(1500, 0.3, np.random.default_rng(0))[1]))
    if kind == "hosts":
        return task_of(
            commuters(), {"data.hosts": ["north", "south"], "move_overhead": 2}
        ).workload()
    if kind == "counts":
        table = hourly()
        trace = read_trace(table[table["time"] != table["time"][2400]])
        return task_of(replace(trace, unknown=(table["time"][2400].value,)), {}).workload()
    if kind == "untimed":
        frame = commuters()
        frame.loc[2500:, "object"] = "newcomer"
        frame.loc[2700:2750, "site"] = "unheard-of"
        return prepare(Trace(labels(frame["object"]), sites=labels(frame["site"])))
    frame = tracks()
    times = frame["time"].dt.as_unit("ns").astype("int64").to_numpy()
    coordinates = np.ascontiguousarray(frame[["lat", "lon"]])
    return prepare(Trace(labels(frame["object"]), times, coordinates=coordinates), clusters=6)


def build(name, **more):
    if name in NETWORKS:
        return NETWORKS[name](**{"hidden": 16, "epochs": 2, "updates": 40} | more)
    return getattr(forecast, name)(**({"rounds": 8} if name == "Boosting" else {}) | more)


@cache
def model(name, kind):
    return fit(workload(kind), build(name), 4, 16)


def forecasts(forecaster, requests):
    return forecaster.advance(
        forecaster.new_state(), requests, np.arange(len(requests.places)), STEPS
    )


def requests_of(kind):
    return workload(kind).test[0].requests.cut(-150)


def test_every_forecaster_is_under_contract():
    assert set(forecast.__all__) - {"Forecaster", "Lesson", "Requests", "TrainingData"} == set(
        NAMES
    )


@every_case
def test_any_chunking_gives_the_same_forecasts_bit_for_bit(name, kind, monkeypatch):
    forecaster, requests = model(name, kind).forecaster, requests_of(kind)
    whole, state = forecasts(forecaster, requests), forecaster.new_state()
    shapes = {key: value.shape for key, value in state.items()}
    # A torch module rounds differently in a batch of another size.
    rounding = 1e-4 * abs(whole).max() * isinstance(forecaster, forecast.TorchForecaster)
    forecaster.warm(state, requests.cut(0, 40))
    for t in range(40, 100):
        one = forecaster.advance(state, requests.cut(t, t + 1), np.array([0]), STEPS)
        assert abs(one[0] - whole[t]).max() <= rounding
    monkeypatch.setattr(_neural, "_FEATURES_AT_ONCE", 1000)
    some = forecaster.advance(state, requests.cut(100), np.array([3, 4, 49]), STEPS[1:])
    assert abs(some - whole[[103, 104, 149], 1:]).max() <= rounding
    assert shapes == {key: value.shape for key, value in state.items()}


@every_case
def test_changing_the_future_changes_no_earlier_forecast(name, kind):
    forecaster, requests = model(name, kind).forecaster, requests_of(kind)
    changed = copy.deepcopy(requests)
    for column in changed:
        if column is not None:
            column[80:] = column[:70]
    assert np.array_equal(forecasts(forecaster, requests)[:80], forecasts(forecaster, changed)[:80])


@every_case
def test_a_saved_model_forecasts_the_same(name, kind, tmp_path):
    model(name, kind).save(tmp_path)
    loaded = Model.load(tmp_path)
    assert loaded.tuning == model(name, kind).tuning
    before, other = (
        forecasts(m.forecaster, requests_of(kind)) for m in (model(name, kind), loaded)
    )
    assert np.array_equal(before, other)
    assert pack(loaded)[0] == pack(model(name, kind))[0]


@pytest.mark.parametrize("name", NAMES)
def test_it_copes_with_no_times_a_new_object_and_a_new_site(name):
    untimed, ready = model(name, "untimed"), workload("untimed")
    chances = forecasts(untimed.forecaster, ready.test[-1].requests)
    assert chances.dtype == np.float32
    assert chances.min() >= 0
    assert chances.sum(axis=2) == pytest.approx(1, abs=1e-4)
    assert backtest(ready, untimed, Lineup()).rolling.totals()["hedge"]["ratio"] >= 1


def test_the_network_expects_a_new_site_to_go_on():
    ready = workload("untimed")
    chances = forecasts(model("LSTM", "untimed").forecaster, ready.test[-1].requests)
    assert ready.space.names[chances[202, 0].argmax()] == "unheard-of"


@pytest.mark.parametrize("name", ["LSTM", "GRU", "TorchForecaster", "Boosting", "Markov"])
def test_the_forecast_is_not_off_by_one_step(name):
    cycle = prepare(Trace(one_object(2000), sites=Labels(np.arange(2000) % 5, list("abcde"))))
    longer = {"updates": 250} if name in NETWORKS else {"rounds": 40} if name == "Boosting" else {}
    evaluation = backtest(cycle, fit(cycle, build(name, **longer), 1, 4), Lineup())
    assert evaluation.upfront.q_by_step.tolist() == [0, 0, 0, 0]
    assert evaluation.rolling.q == 0


def test_seasonal_learns_the_hour():
    hours = np.arange(24 * 60)
    trace = Trace(
        one_object(len(hours)), hours * 3600 * 10**9, Labels(hours % 24 // 8, list("abc"))
    )
    ready = prepare(trace)
    assert (
        backtest(ready, fit(ready, forecast.Seasonal(1), 2, 8), Lineup()).upfront.q_by_step.max()
        == 0
    )


def test_training_is_repeatable_and_never_reads_the_test_part():
    ready = workload("tracks")
    moved = ready.trace.coordinates.copy()
    moved[ready.test_start :] += 0.1
    other = prepare(replace(ready.trace, coordinates=moved), clusters=6)
    assert describe(other).sha256 != describe(ready).sha256
    first, again, reseeded = (
        pack(trained)[0]["sha256"]
        for trained in (
            model("LSTM", "tracks"),
            *(fit(other, build("LSTM"), 4, 16, s) for s in (0, 1)),
        )
    )
    assert first == again != reseeded


def test_training_stops_early_and_keeps_the_epoch_with_the_least_validation_loss():
    """The validation part breaks the habit that training teaches, so learning soon does harm."""
    places = np.arange(3000) // 3 % 5
    places[1800:] = 4 - places[1800:]
    ready, losses, heads = (
        prepare(Trace(one_object(3000), sites=Labels(places, list("abcde")))),
        [],
        [],
    )
    network = build("GRU", epochs=12, updates=15, patience=2).bind(ready.space, 4, 16)

    def judge(candidate):
        heads.append(candidate.learned["head"])
        return {"score": -len(heads), "val_q": 0, "val_ratio": 1}

    network.fit(
        Lesson(
            ready.train,
            ready.validation,
            0,
            judge,
            lambda _, figures: losses.append(figures["val_loss"]),
        )
    )
    kept = [np.array_equal(network.learned["head"], head) for head in heads]
    assert np.flatnonzero(kept).tolist() == [np.argmin(losses)] == [len(losses) - 3]
    assert len(losses) < 12


def test_in_the_plane_it_works_far_from_where_it_learned():
    forecaster, requests = model("LSTM", "plane").forecaster, requests_of("plane")
    near = forecasts(forecaster, requests)
    far = forecasts(forecaster, requests._replace(places=requests.places + 1e7))
    assert far - 1e7 == pytest.approx(near, abs=1e-3)
    then, standing_still = requests.places[116:146], requests.places[100:130]
    assert np.abs(near[100:130, 3] - then).mean() < np.abs(standing_still - then).mean() / 3


@pytest.mark.parametrize("name", ["Boosting", "Markov", "Seasonal"])
def test_a_forecaster_that_needs_sites_says_so(name):
    with pytest.raises(InputError, match="finite set of sites"):
        build(name).bind(Plane(), 4, 16)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("k", [1, 2])
def test_tiny_logs_train(name, k):
    ready = prepare(Trace(one_object(20), sites=Labels(np.arange(20) // 3 % k, list("ab")[:k])))
    quick = {"updates": 2} if name in NETWORKS else {}
    totals = backtest(ready, fit(ready, build(name, **quick), 1, 4), Lineup()).rolling.totals()
    assert totals["hedge"]["cost"] >= totals["opt"]["cost"]


@pytest.mark.parametrize("name", ["Boosting", "Markov", "Mine"])
def test_a_forecaster_of_single_requests_is_refused_by_periods_but_takes_hosts(name):
    class Mine(forecast.Persistence):
        def advance(self, state, requests, at, steps):
            return super().advance(state, requests, at, steps)

    forecaster = Mine() if name == "Mine" else build(name)
    with pytest.raises(InputError, match="forecasts single requests"):
        forecaster.bind(workload("counts").space, 4, 16)
    assert len(forecaster.bind(workload("hosts").space, 4, 16).space) == 4  # the origins


@pytest.mark.parametrize("name", ["LSTM", "GRU", "Transformer", "Seasonal"])
def test_the_forecast_of_counts_is_not_off_by_one_period(name):
    summary = backtest(workload("counts"), model(name, "counts"), Lineup()).summary()
    assert (
        max(summary[protocol]["q"] for protocol in ("rolling", "upfront")) < 0.06
    )  # noise is 0.04
    assert summary["upfront"]["policies"]["follow"]["ratio"] < 1.01


def test_the_device_is_the_cpu_unless_another_is_named(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    assert (
        fit(workload("hosts"), build("GRU", epochs=1, updates=1), 4, 16).forecaster.device == "cpu"
    )
    with pytest.raises(InputError, match=r"model\.device=cuda:99"):
        fit(workload("hosts"), build("GRU", device="cuda:99"), 4, 16)
