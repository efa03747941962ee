"""`pagemig.train` and `pagemig.evaluate`, as a notebook uses them."""

import json
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from helpers import commuters, tracks
from matplotlib.figure import Figure
from omegaconf import OmegaConf

import pagemig
from pagemig.app._schema import register
from pagemig.core._settings import CONF, choices
from pagemig.policies import BudgetedRobust, Lazy, Robust
from pagemig.training import _parts
from pagemig.training._task import task_of
from pagemig.upfront._lineup import Paper

LINKS = pd.DataFrame(
    {"from": ["north", "east", "south"], "to": ["east", "south", "west"], "ms": [1, 2, 7]}
)


@pytest.mark.parametrize(
    ("group", "name"), [(group, name) for group in ("data", "model") for name in choices(group)]
)
def test_the_defaults_are_those_that_hydra_composes(group, name):
    register()
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        composed = OmegaConf.to_object(hydra.compose("train", [f"{group}={name}"]))
    assert asdict(task_of(None, {group: name}).config) == asdict(composed)


def test_the_classes_have_the_defaults_of_the_settings():
    config = task_of(None, {}).config
    assert _parts.lineup(config).paper == Paper()
    robust, budgeted, lazy = Robust([]), BudgetedRobust([]), Lazy([])
    found = robust.q, robust.eps, robust.tolerance, budgeted.fallback, budgeted.budget
    assert (found, lazy.eps) == (tuple(asdict(config.robust).values()), config.lazy.eps)
    for name in sorted(
        set(choices("model")) - {"torch", "transformer", "tcn"}
    ):  # those are presets
        if (built := task_of(None, {"model": name}).forecaster) is not None:
            assert vars(built) == vars(type(built)())


def test_a_model_fits_the_tables_of_sites_and_hosts_that_it_was_trained_with():
    sites = pd.DataFrame({"site": ["north", "east", "south", "west"], "lat": [9, 0, -9, 0]})
    hosts = pd.DataFrame({"site": ["up", "down"], "lat": [5, -5], "lon": [1, 1]})
    settings = {"sites": sites.assign(lon=[0, 9, 0, -9]), "data": {"hosts": hosts}, "D": 4}
    model = pagemig.train(commuters(600), model="none", **settings)
    assert pagemig.evaluate(commuters(600), model=model, **settings).model is model


def test_a_frame_gives_the_figures_and_the_files_of_the_command(cli):
    LINKS.to_csv("links.csv", index=False)
    outcome = cli("evaluate", "data.path=log.csv", "data.sites=links.csv", "D=10", "model=markov")
    result = pagemig.evaluate(commuters(), sites=LINKS, D=10, model="markov")
    saved = {path.name: path for path in result.save("mine")}
    assert list(saved) == outcome.results["files"]
    written = json.loads(saved["results.json"].read_text())
    for key in ("rolling", "upfront", "recommended", "answer", "tuning"):
        assert written[key] == outcome.results[key]
    assert saved["decisions.csv"].read_text() == (outcome.folder / "decisions.csv").read_text()
    assert (
        result.decisions["hedge"].tolist() == pd.read_csv(saved["decisions.csv"])["hedge"].tolist()
    )
    assert result.rolling.loc["hedge", "cost"] == written["rolling"]["policies"]["hedge"]["cost"]
    assert result.upfront.loc["follow", "cost"] == pytest.approx(result.episodes["follow"].sum())
    assert str(result) in outcome.out


def test_it_writes_nothing_and_loads_neither_hydra_nor_mlflow(tmp_path):
    code = (
        "import sys, pandas, pagemig\n"
        "frame = pandas.DataFrame({'site': ['a'] * 90 + ['b'] * 90 + ['a'] * 90})\n"
        "pagemig.evaluate(frame, D=10, model='markov')._repr_html_()\n"
        "print(sorted({'hydra', 'omegaconf', 'mlflow', 'torch'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, list(tmp_path.iterdir())) == ("[]\n", []), done.stderr


@pytest.mark.usefixtures("undrawn")
def test_a_trained_model_is_taken_as_it_is_and_the_command_can_use_it(cli):
    model = pagemig.train(Path("log.csv"), D=4, model=pagemig.forecast.Seasonal(5))
    result = pagemig.evaluate(pagemig.read_trace("log.csv"), model=model)
    assert result.model is model
    model.save("mine")
    assert pagemig.Placer.load("mine").observe("east").site == "east"
    outcome = cli("evaluate", "data.path=log.csv", "model_path=mine")
    assert outcome.results["rolling"] == result.summary["rolling"]


def test_a_result_shows_its_figures_and_keeps_names_as_text():
    log = commuters(600, sites=["<b>", r"$\x$"])
    mine = {"mine": pagemig.policies.Consecutive(3), "told": pagemig.policies.Lazy}
    result = pagemig.evaluate(log, D=4, model="persistence", policies=mine)
    assert "mine" in result.rolling.index
    assert result.upfront.loc["told", "cost"] == result.upfront.loc["lazy", "cost"]
    assert isinstance(result.figures["timeline"], Figure)
    assert result.figures["timeline"]._repr_png_().startswith(b"\x89PNG")
    assert "<table" in result._repr_html_()


def test_the_map_shows_each_track_whole_across_the_180th_meridian():
    result = pagemig.evaluate(tracks(600, lon=180), D=4, model="persistence", data={"clusters": 6})
    lines = result.figures["map"].axes[0].lines
    assert [len(line.get_xdata()) for line in lines] == [60] * 3
    longitudes = np.concatenate([line.get_xdata() for line in lines])
    assert np.ptp(longitudes) == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"d": 3}, r"did you mean D\?"),
        ({"robust": {"qq": 0.1}}, r"no setting robust.qq \(did you mean robust.q\?"),
        ({"clusters": 3}, "did you mean data.clusters"),
        ({"model": "markow"}, "did you mean markov"),
        ({"model": {"hiden": 8}}, "did you mean model.hidden"),
        ({"D": "many"}, "D must be of type float"),
        ({"D": 0}, "1 or more"),
        ({"robust": 3}, "a dict of settings"),
        ({"model": 3}, "model takes"),
        ({"models_dir": "x"}, "commands alone"),
    ],
)
def test_a_wrong_keyword_gets_one_line(settings, words):
    with pytest.raises(pagemig.InputError, match=words):
        pagemig.train(commuters(100), **settings)
