"""Counts from a real Prometheus and a real VictoriaMetrics on loopback."""

import shutil
import subprocess
import time

import pandas as pd
import pytest
import requests
from metric_servers import running, victoriametrics

from pagemig import InputError, read_trace
from pagemig.readers.prometheus import _server
from pagemig.readers.prometheus._read_prometheus import counts_at, read_prometheus
from pagemig.readers.prometheus._server import Server

SECOND, START = 10**9, 1_700_006_400  # a midnight
FIVE = 300 * SECOND
QUERY = "sum by (region, tenant) (increase(requests_total[$period]))"
# Requests a minute before and after half an hour. Nothing is scraped from minute 61 to 79.
RATES = {("eu", "acme"): (6, 1), ("us", "acme"): (2, 9), ("eu", "007"): (3, 3)}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("no prometheus and promtool on PATH")
    folder, lines = tmp_path_factory.mktemp("prometheus"), ["# TYPE requests counter"]
    for (region, tenant), (early, late) in RATES.items():
        for minute in [*range(61), *range(80, 101)]:
            total = 1000 + early * min(minute, 30) + late * max(minute - 30, 0)
            labels = f'region="{region}",tenant="{tenant}"'
            lines.append(f"requests_total{{{labels}}} {total} {START + 60 * minute}")
    (folder / "history").write_text("\n".join([*lines, "# EOF\n"]))
    (folder / "prometheus.yml").write_text("")
    backfill = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "history", "data"]
    subprocess.run(backfill, cwd=folder, check=True, capture_output=True)
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--query.max-samples=50"]
    with running(["prometheus", *flags], "--web.listen-address", folder) as address:
        yield address


def history(url, query=QUERY, start=START, end=START + 6000, period="5min", **options):
    return read_prometheus(url, query, start, end, period, **options)


def test_a_sample_counts_for_the_period_that_ends_at_it(url):
    trace = history(url)  # more samples than this server loads at once
    counts = trace.to_frame().pivot(index="time", columns=["site", "object"], values="count")
    assert counts.index[0] == pd.Timestamp(START, unit="s", tz="UTC")
    for series, (early, late) in RATES.items():
        assert counts[series].tolist() == pytest.approx([5 * early] * 6 + [5 * late] * 10)
    assert trace.period == FIVE
    assert trace.unknown == tuple(START * SECOND + i * FIVE for i in range(12, 16))
    assert not trace.warnings


def test_chunks_and_a_saved_reply_give_the_same_trace(url, monkeypatch, tmp_path):
    whole = history(url)
    monkeypatch.setattr(_server, "_POINTS", 3)
    for start in range(START + 300, START + 6000, 600):  # the replies overlap by a step
        span = {"start": start, "end": min(start + 600, START + 6000), "step": 300}
        fields = {"query": QUERY.replace("$period", "5m"), **span}
        with (tmp_path / "saved.json").open("ab") as saved:
            saved.write(requests.get(f"{url}/api/v1/query_range", fields, timeout=5).content)
    for other in (history(url), read_trace(tmp_path / "saved.json", period="5min")):
        pd.testing.assert_frame_equal(other.to_frame(), whole.to_frame())
        assert other.unknown == whole.unknown


def test_more_points_than_one_query_may_have(url):
    trace = history(url, start="2023-10-01", end="2023-11-15T00:31:00Z")
    assert trace.counts.sum() == pytest.approx(30 * 11)
    assert any("samples cover 2023-11-15T00:00:00Z" in note for note in trace.notes)


def test_one_period_live(url):
    end = (START + 2100) * SECOND
    found = counts_at(Server(url, QUERY, FIVE), end, columns=history(url).columns)
    assert found == {"acme": pytest.approx({"eu": 5, "us": 45}), "007": pytest.approx({"eu": 15})}
    assert counts_at(Server(url, QUERY, FIVE), (START + 4500) * SECOND) is None
    assert counts_at(Server(url, f"{QUERY} * NaN", FIVE), end) is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"query": "sum by ("}, "could not run the query.*parse error"),
        ({"query": "absent_metric"}, "no samples"),
        ({"query": "sum(increase(requests_total[$period]))"}, "no label for the site"),
        ({"query": f"-{QUERY}"}, "not negative"),
        ({"start": "-2h", "end": "now"}, "no samples"),
        ({"start": None, "end": None, "period": None}, "no samples"),
        ({"start": START + 6000}, "no whole period"),
        ({"start": "yesterday"}, "data.prometheus.start"),
    ],
)
def test_what_is_refused(url, options, words):
    with pytest.raises(InputError, match=words):
        history(url, **options)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("requests_total", "running total"),
        ("rate(requests_total[$period])", "requests a second"),
        ("increase(requests_total[2m])", "counts over 2m"),
    ],
)
def test_a_query_that_counts_something_else_is_doubted(url, query, words):
    assert words in " ".join(history(url, query).warnings)


def test_victoriametrics_gives_the_counts_of_periods_that_have_just_ended(tmp_path):
    with victoriametrics(tmp_path) as (url, store):
        now = int(time.time())
        # In second number i there are i requests, so no period can pass for another.
        store({"eu": {now - 200 + i: i * (i + 1) // 2 for i in range(201)}})
        assert counts_at(Server(url, QUERY, SECOND), now * SECOND) == {"object": {"eu": 200}}
        assert history(url, QUERY, now - 150, now, "1s").counts.tolist() == list(range(51, 201))


def test_a_range_over_the_limit_of_victoriametrics_is_split(tmp_path):
    with victoriametrics(tmp_path, "-search.maxSamplesPerQuery=20000") as (url, store):
        end = int(time.time()) // 3600 * 3600
        start = end - 16 * 3600
        store({"eu": {second: 2 * (second - start) for second in range(start, end + 1)}})
        whole = {"query": QUERY.replace("$period", "1h"), "start": start, "end": end, "step": "1h"}
        refusal = requests.get(f"{url}/api/v1/query_range", whole, timeout=30)
        assert "cannot select more than" in refusal.text
        assert history(url, QUERY, start, end, "1h").counts.tolist() == [7200] * 16
        with pytest.raises(
            InputError,
            match=r"\(HTTP 422: cannot execute query: identList.*check data.prometheus.query",
        ):
            history(url, "sum(limit_exceeded) by (", start, end, "1h")
