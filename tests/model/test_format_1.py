import json

import pandas as pd
from helpers import ROOT

import pagemig

SAVED = ROOT / "tests" / "saved"


def test_a_model_of_format_1_recommends_no_unguarded_rule_and_can_be_saved_again(tmp_path):
    folders = sorted((SAVED / "models-1").iterdir())
    before = [json.loads((folder / "manifest.json").read_text())["tuning"] for folder in folders]
    assert "decay" in {tuning["recommended"] for tuning in before}
    for folder, tuning in zip(folders, before, strict=True):
        pagemig.Model.load(folder).save(tmp_path / folder.name)
        again = pagemig.Model.load(tmp_path / folder.name).tuning
        assert again.recommended == tuning.pop("recommended").replace("decay", "hedge")
        assert {key: getattr(again, key) for key in tuning} == tuning


def test_a_model_of_format_1_is_evaluated_with_its_own_settings():
    log = pd.read_csv(SAVED / "decisions-1.csv").filter(["time", "object", "site", "lat", "lon"])
    result = pagemig.evaluate(log, model_path=SAVED / "models-1" / "markov")
    assert "robust_tuned" not in result.upfront.index
    assert result.summary["upfront"]["bounds"]["eta"]["broken"] == 0 < len(result.episodes)
