"""The record of how a model came about, as a dict and with named fields."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import pagemig
from pagemig import InputError, Model


@pytest.fixture(scope="module")
def model():
    times = pd.date_range("2024-03-13", periods=200, freq="h").strftime("%d/%m/%Y %H:%M")
    log = pd.DataFrame({"time": times, "site": ["a", "a", "b", "b"] * 50})
    return pagemig.train(log, D=2, model="none")


def test_about_is_a_plain_dict_that_agrees_with_the_record(model):
    assert json.loads(json.dumps(model.about)) == model.about == model.provenance.to_dict()
    assert model.about["settings"]["D"] == model.provenance.setting("D") == 2
    assert model.provenance.trained_on.time_format == "dayfirst"
    assert model.provenance.setting("data.no.such.key") is None


def test_keys_that_a_user_adds_are_saved(model, tmp_path):
    replace(model, about=model.about | {"ticket": 7}).save(tmp_path)
    loaded = Model.load(tmp_path)
    assert loaded.about["ticket"] == 7
    assert loaded.provenance == model.provenance


def test_a_damaged_record_is_refused_on_loading(model, tmp_path):
    replace(model, about={"trained_on": 7}).save(tmp_path)
    with pytest.raises(InputError, match="damaged"):
        Model.load(tmp_path)
