import json
import sys
from pathlib import Path

import pytest
from helpers import hourly
from placing import phases, three_regions

import pagemig


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    pagemig.train(phases(), model="none", D=10).save(folder / "single")
    pagemig.train(hourly(8), model="none", D=50).save(folder / "hourly")
    pagemig.train(three_regions(), model="none", D=500, sites="auto").save(folder / "regions")
    return folder


@pytest.fixture
def place(cli, models, monkeypatch):
    """Run `place` in this process on some text, and give its moves and its log."""

    def run(text, *arguments, model="single", fails=False):
        Path("input").write_text(text)
        with open("input") as source:
            monkeypatch.setattr(sys, "stdin", source)
            named = [f"model_path={models / model}"] if model else []
            done = cli("place", *named, *arguments, fails=fails)
        return [json.loads(line) for line in done.out.splitlines()], done.err

    return run
