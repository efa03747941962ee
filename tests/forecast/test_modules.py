"""A user's torch module: what is refused, what is saved, and that the future stays hidden."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import commuters, hourly
from torch import nn

import pagemig
from pagemig import InputError, Model, Placer
from pagemig.forecast import LSTM, Seasonal, TorchForecaster
from pagemig.forecast.nets import TCN
from pagemig.forecast.network import _guard, _torch, _training
from pagemig.model import _storage

QUICK = {"hidden": 8, "epochs": 1, "updates": 20, "window": 8}


class Pointwise(nn.Module):
    def __init__(self, inputs, outputs, gain=1.0):
        super().__init__()
        self.layer, self.gain = nn.Linear(inputs, outputs), gain
        self.register_buffer("drawn", torch.randn(outputs))

    def forward(self, x):
        return self.gain * self.layer(x).relu() + self.drawn


class TwoWay(Pointwise):
    def forward(self, x):
        return super().forward(x + x.flip(1))


class Centred(Pointwise):
    def forward(self, x):
        return super().forward(x - x.mean(dim=0))


class Remembering(Pointwise):
    calls = 0

    def forward(self, x):
        self.calls += 1
        return super().forward(x) + self.calls


class LastOnly(Pointwise):
    def forward(self, x):
        return super().forward(x)[:, -1]


def trained(net, log=None, **settings):
    forecaster = TorchForecaster(net, **QUICK | settings)
    return pagemig.train(commuters(900) if log is None else log, model=forecaster, D=4)


@pytest.mark.parametrize(
    ("net", "words"),
    [
        (TwoWay, "looks ahead"),
        (Centred, "beside other windows"),
        (Remembering, "in another call"),
        (LastOnly, "have `forward` turn"),
        (partial(Pointwise, width=3), "cannot be built"),
        (Pointwise(2, 2), "not an instance"),
        ({"_target_": "no_such.Net"}, "cannot import"),
    ],
)
def test_a_module_that_does_not_fit_is_refused_in_one_line(net, words):
    with pytest.raises(InputError, match=words) as refusal:
        trained(net)
    assert "\n" not in str(refusal.value)


def test_a_module_that_looks_ahead_and_escapes_the_checks_still_sees_no_future(monkeypatch):
    monkeypatch.setattr(_guard, "check_causal", lambda *_: None)
    monkeypatch.setattr(_training, "_check_agreement", lambda *_: None)
    log = commuters(900)
    model, changed = trained(TwoWay), log.copy()
    changed.loc[800:, "site"] = "north"
    one, other = (
        Placer.load(model, policy="plan").observe_many(frame)["site"] for frame in (log, changed)
    )
    assert one[:800].equals(other[:800])
    assert not one.equals(other)


@pytest.mark.parametrize("log", [commuters(900), hourly(8)], ids=["requests", "counts"])
def test_a_module_is_saved_as_arrays_and_decides_live_as_it_was_evaluated(log, tmp_path):
    model = trained(partial(Pointwise, gain=2.0), log)
    model.save(tmp_path)
    with pytest.raises(InputError, match=r"needs the forecaster '.*Pointwise'"):
        Model.load(tmp_path)
    with pytest.raises(InputError, match=r"trained with net\.gain=2\.0, not 3"):
        Model.load(tmp_path, forecaster=TorchForecaster(partial(Pointwise, gain=3)))
    placer = Placer.load(tmp_path, forecaster=TorchForecaster(Pointwise), policy="plan")
    assert placer.model.forecaster.net_settings == {"gain": 2.0}

    frame, half = pagemig.read_trace(log).to_frame(), len(log) // 12 * 6
    expected = Placer.load(model, policy="plan").observe_many(frame)["site"].tolist()
    first = placer.observe_many(frame[:half])
    placer.save(tmp_path / "state.bin")
    placer = Placer.restore(tmp_path / "state.bin", forecaster=TorchForecaster(Pointwise))
    assert pd.concat([first, placer.observe_many(frame[half:])])["site"].tolist() == expected
    assert len(set(expected)) > 1


def test_a_layer_that_the_compiled_network_lacks_is_not_dropped_in_silence(monkeypatch):
    forward = _torch.RecurrentBody.forward

    def with_a_further_layer(self, features, memory):
        summaries, memory = forward(self, features, memory)
        return 9 * summaries.tanh() + 9, memory

    monkeypatch.setattr(_torch.RecurrentBody, "forward", with_a_further_layer)
    with pytest.raises(InputError, match="differs from the trained one"):
        pagemig.train(commuters(900), model=LSTM(**QUICK), D=4)


def test_members_are_trained_apart_and_averaged():
    log = commuters(900)
    both = pagemig.train(log, model=LSTM(**QUICK, members=2), D=4).forecaster
    requests = pagemig.forecast.Requests(np.arange(30) // 7 % 4, np.arange(30) * 10**11)

    def forecast(forecaster):
        return forecaster.advance(forecaster.new_state(), requests, np.array([29]), np.array([1]))

    each = []
    for member in range(2):
        alone = LSTM(**QUICK).bind(both.space, both.D, both.horizon)
        alone.learned = both.learned | both.weights_of(member)
        alone.prepare()
        each.append(forecast(alone))
    assert not np.allclose(*each)
    assert forecast(both) == pytest.approx(np.mean(each, axis=0))


@pytest.mark.parametrize(
    "forecaster",
    [Seasonal(1), pagemig.forecast.Boosting(rounds=3), LSTM(**QUICK, weight_decay=0.1)],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_a_loaded_forecaster_has_the_arguments_that_it_was_trained_with(forecaster, tmp_path):
    pagemig.train(commuters(600), model=forecaster, D=4).save(tmp_path)
    loaded = vars(Model.load(tmp_path).forecaster)
    assert {name: loaded[name] for name in vars(forecaster)} == vars(forecaster)


def test_a_manifest_cannot_name_code_to_run(tmp_path):
    trained(TCN).save(tmp_path)
    assert Model.load(tmp_path).forecaster.net is TCN
    manifest, arrays = _storage.read_folder(tmp_path)
    manifest["arguments"]["net"]["_target_"] = "this.s"
    del manifest["sha256"]
    resealed = _storage.sealed(manifest, arrays)
    _storage.write_folder(resealed, arrays, tmp_path)
    with pytest.raises(InputError, match="never imports code"):
        Model.load(tmp_path)
