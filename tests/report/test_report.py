import re

import numpy as np
import pandas as pd
from helpers import commuters

SITES = ["<script>alert(1)</script>", "=1+1", r"$\x$", "東京"]
OBJECTS = ["<img src=x onerror=alert(1)>", "@SUM(A1)", '$x^$, "y"']


def evaluate_awkward_names(cli):
    commuters(objects=OBJECTS, sites=SITES).to_csv("log.csv", index=False)
    pd.DataFrame({"name": SITES, "lat": [0, 1, 1, 0], "lon": [179, 179, -179, -179]}).to_csv(
        "s.csv", index=False
    )
    return cli("evaluate", "data.path=log.csv", "data.sites=s.csv", "D=4", "model=markov")


def test_names_stay_text_in_the_csv_files(cli):
    folder = evaluate_awkward_names(cli).folder
    for path in folder.glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=+\-@]").any()
    decisions, distances = (
        pd.read_csv(folder / "decisions.csv"),
        pd.read_csv(folder / "distances.csv", index_col=0),
    )
    assert set(decisions["request"]) == set(distances.index) == set(distances.columns)
    assert {name.removeprefix("'") for name in decisions["object"]} == set(OBJECTS)


def test_the_report_in_a_browser(cli, browser):
    outcome, page, events = evaluate_awkward_names(cli), browser.new_page(), []
    page.on("dialog", lambda dialog: events.append(dialog.message))
    page.on("request", lambda request: events.append(request.url))
    address = (outcome.folder / "report.html").as_uri()
    page.goto(address)
    assert [event for event in events if not event.startswith("data:")] == [address]
    assert page.inner_text("h1") == "Moving pays on this log: use hedge."
    assert "95% interval" in page.inner_text("#answer")
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert page.evaluate("document.images[0].id") == "q_curve"
    text = page.inner_text("body")
    for term in ("episode", "s and ŝ", "q", "follow", "robust", "robust_budget", "westbrook"):
        assert page.locator("#terms dt").get_by_text(term, exact=True).count() == 1
    before_the_terms = text[: text.index(page.inner_text("#terms"))]
    assert not re.search(r"\b(ŝ|q|episodes?|follow|robust|upfront|rolling)\b", before_the_terms)
    assert "The paper's bound for robust" in page.inner_text("#findings")
    assert all(name in page.inner_text("#losses") for name in OBJECTS)
    assert SITES[0] in page.inner_text("body")


def test_a_log_where_moving_does_not_pay_says_so(cli):
    frame = commuters()
    frame["site"] = np.random.default_rng(0).choice(
        ["a", "b", "c"], len(frame), p=[0.34, 0.33, 0.33]
    )
    frame.to_csv("log.csv", index=False)
    folder = cli("evaluate", "data.path=log.csv", "model=markov").folder
    assert "<h1>Moving does not pay on this log" in (folder / "report.html").read_text()
