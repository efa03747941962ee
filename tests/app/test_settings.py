"""Settings from a file, and `--help`."""

import re
import shutil
from pathlib import Path

import pytest
from helpers import ROOT
from placing import TO_LIMA, ways

from pagemig import Model, Placer
from pagemig.core._settings import choices


def test_a_file_sets_and_chooses_and_the_command_line_overrides_it(cli):
    Path("a b.yaml").write_text(
        "data.path: log.csv\nD: 3\nmodel: {name: seasonal, smoothing: 5e0}\nrobust: {q: 0.01}\n"
    )
    assert "3,000" in cli("inspect", "config=a b.yaml").out
    cli("train", "config=a b.yaml", "D=4")
    settings = Model.load("models/log-seasonal-D4").provenance.settings
    assert settings["model"]["smoothing"] == 5
    cli("train", "config=a b.yaml", "model=none")
    assert Model.load("models/log-none-D3").forecaster is None


def test_a_setting_in_a_file_counts_as_asked_for_also_in_a_sweep(cli):
    cli("train", "data.path=log.csv", "model=none", "D=4")
    Path("s.yaml").write_text("data: {path: log.csv}\nmodel_path: models/log-none-D4\nD: 2\n")
    assert cli("evaluate", "config=s.yaml").results["D"] == 2
    Path("s.yaml").write_text("data: {path: log.csv}\nmodel: none\n")
    cli("train", "-m", "config=s.yaml", "D=5,6")
    assert Model.load("models/log-none-D6").D == 6


@pytest.mark.parametrize(
    "flags",
    [
        ["config=etc/place.yaml"],
        ["--config-path", "etc"],
        ["--config-dir=etc"],
        ["-cp", "etc", "-cn", "place.yaml"],
    ],
)
def test_every_way_to_name_a_file_reads_it(place, flags):
    Path("etc").mkdir()
    Path("etc/place.yaml").write_text(
        "state: s\non_move: [sh, -c, 'echo ${0} $@ > said', {site}, 007, no, true, 12:30]\n"
    )
    assert ways(place(TO_LIMA, *flags)[0]) == [("oslo", "lima")]
    assert Path("said").read_text() == "lima 007 no true 12:30\n"
    assert Placer.restore("s").positions == {"a": "lima"}


@pytest.mark.parametrize("flag", ["--config-path", "--config-dir"])
def test_an_edited_copy_of_conf_is_used_even_if_it_lacks_a_setting(place, flag):
    copy = Path(shutil.copytree(ROOT / "conf", "copy")) / "place.yaml"
    text = re.sub("parallel_moves.*", "", copy.read_text())
    copy.write_text(text.replace("state: null", "state: s"))
    place(TO_LIMA, flag, "copy")
    assert Placer.restore("s").positions == {"a": "lima"}


def test_a_file_may_build_on_the_commands_own(place):
    Path("mine.yaml").write_text("defaults: [place, _self_]\nstate: s\n")
    place(TO_LIMA, "--config-dir", ".", "--config-name", "mine")
    assert Path("s").exists()
    Path("mine.yaml").write_text("defaults: [_self_]\nstate: s\n")
    said = place("", "--config-path", ".", "--config-name", "mine", fails=True)[1]
    assert "model_path" in said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sate: s", "no setting sate (did you mean state?)"),
        ("data: {colums: {site: x}}", "no setting data.colums"),
        ("save_every: soon", "save_every"),
        ("state: a\nstate: b", "line 2 is not valid YAML (state is set twice)"),
        ("state: [", "not valid YAML"),
        ("- state", "holds no settings"),
        ("on_move: 5", "cannot read on_move"),
        ("data: 5", "data"),
        ("state: !!python/name:os.getcwd", "not valid YAML"),
        (None, "cannot read s.yaml"),
    ],
)
def test_a_wrong_file_gets_one_line(place, text, words):
    if text is not None:
        Path("s.yaml").write_text(text)
    assert words in place("", "config=s.yaml", fails=True)[1]


def test_a_folder_without_the_file_gets_one_line(place):
    assert "no place.yaml in that folder" in place("", "--config-path", ".", fails=True)[1]
    assert "use config=FILE" in place("", "--config-path", "log.csv", fails=True)[1]


def test_help_explains_every_setting(cli):
    calls = [["train"], ["inspect"], ["place"], ["status"]]
    for group in ("data", "model", "experiment"):
        calls += [["evaluate", f"{group}={name}"] for name in choices(group)]
    for arguments in calls:
        text = re.sub(r"\n {10,}", "  ", cli(*arguments, "--help").out)
        entries = re.findall(r"^  (\S+) *(.*)", text, re.MULTILINE)
        assert len(entries) > 2
        assert [setting for setting, explanation in entries if not explanation] == []
    assert re.search(r"save_every=30 +seconds between saves", cli("place", "--help").out)
    assert "model.smoothing=100.0" in cli("train", "model=seasonal", "-h").out
