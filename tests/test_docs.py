"""The manual's examples run, and what it points to exists."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, TINY

from pagemig import read_trace
from pagemig.core import _sizes

PAGES = [ROOT / "README.md", ROOT / "models/README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += sorted(ROOT.glob("examples/*/README.md"))


def blocks(page):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def plain_commands(code):
    """Give the arguments of each command, or None if any needs a shell."""
    lines = code.replace("\\\n", "").splitlines()
    found = [re.fullmatch(r"(?:PYTHONPATH=\. )?pagemig ((?:[\w =./-]|'[^']*')+)", x) for x in lines]
    return [shlex.split(command[1]) for command in found] if all(found) else None


def run_examples(page, monkeypatch, cli=None):
    """A block that begins with a file's name is saved. `python` and `sh` blocks are run.

    `cli` runs the commands that need no shell, which spares them the imports.
    """
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.syspath_prepend(Path.cwd())
    names, printed = {}, ""
    for language, code in blocks(page):
        if file := re.match(r"# (\S+\.(py|yaml))\n", code):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "sh" and cli and (commands := plain_commands(code)):
            for arguments in commands:
                outcome = cli(*arguments)
                assert "warning" not in outcome.err
                printed += outcome.out + outcome.err
        elif language == "sh":
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            assert "warning" not in done.stderr
            printed += done.stdout + done.stderr
    return names, printed


def test_the_readme(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names, _ = run_examples("../README.md", monkeypatch)
    assert names["result"].recommended == "hedge"
    assert names["decision"].site == "tokyo"


def test_training_and_evaluating_in_python(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names, _ = run_examples("evaluation.md", monkeypatch)
    assert names["result"].model is names["model"]


def test_the_walks_through_the_commands_print_what_they_show(cli, monkeypatch):
    for page in ("tutorial.md", "production.md", "replicas.md"):
        _, printed = run_examples(page, monkeypatch, cli)
        shown = "".join(code for language, code in blocks(page) if language == "text")
        lines = [re.sub(r"^\S+Z info", "", line) for line in shown.splitlines()]
        assert [
            line for line in lines if line not in printed and not re.match("…|report:", line)
        ] == []


def test_limits_in_python(monkeypatch):
    names, _ = run_examples("limits.md", monkeypatch)
    assert [decision.object for decision in names["decisions"]] == ["acme"]


def test_live_use(cli, monkeypatch):
    cli("train", *TINY)
    names, _ = run_examples("live.md", monkeypatch)
    assert list(names["placer"].restore("placer.bin").positions) == ["vessel-01"]


def test_your_own_network_policy_and_forecaster(cli, store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    _, printed = run_examples("extending.md", monkeypatch)
    assert "model homing" in printed
    assert "model torch" in printed
    assert printed.count("\n  counter ") == 2


def test_the_example_log(tmp_path):
    (tmp_path / "log.csv").write_text(dict(blocks("your-log.md"))["csv"])
    frame = read_trace(tmp_path / "log.csv").to_frame()
    assert frame["site"].tolist() == ["eu-west-1", "us-east-1"]
    assert frame["time"].diff().iloc[1].total_seconds() == 2


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs/your-log.md").read_text().partition("## Limits")[2]
    units = {"": 1, "MiB": 1 << 20, "GiB": 1 << 30}
    stated = re.findall(r"\| ([\d,]+) ?(\w*) \|", text)
    assert sorted(int(number.replace(",", "")) * units[unit] for number, unit in stated) == sorted(
        value for name, value in vars(_sizes).items() if name.startswith("MAX_")
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    assert [n for n in re.findall(r"`(test_\w+)`", text) if f"def {n}(" not in tests] == []
