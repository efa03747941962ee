"""Counts from a real Prometheus on loopback, and from small servers that misbehave."""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
import requests

from pagemig import InputError, read_trace
from pagemig.readers.prometheus import _server
from pagemig.readers.prometheus._read_prometheus import counts_at, read_prometheus
from pagemig.readers.prometheus._server import TOKEN

SECOND, START = 10**9, 1_700_006_400  # a midnight
FIVE = 300 * SECOND
QUERY = "sum by (region, tenant) (increase(requests_total[$period]))"
# Requests a minute before and after half an hour. Nothing is scraped from minute 61 to 79.
RATES = {("eu", "acme"): (6, 1), ("us", "acme"): (2, 9), ("eu", "007"): (3, 3)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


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
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--query.max-samples=50"]
    command = ["prometheus", *flags, f"--web.listen-address={address}"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(600):
                with suppress(OSError):
                    if requests.get(f"http://{address}/-/ready", timeout=5).ok:
                        break
                time.sleep(0.05)
            yield f"http://{address}"
        finally:
            server.kill()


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
    found = counts_at(url, QUERY, end, FIVE, columns=history(url).columns)
    assert found == {"acme": pytest.approx({"eu": 5, "us": 45}), "007": pytest.approx({"eu": 15})}
    assert counts_at(url, QUERY, (START + 4500) * SECOND, FIVE) is None
    assert counts_at(url, f"{QUERY} * NaN", end, FIVE) is None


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


REPLY = {
    "status": "success",
    "data": {"resultType": "vector", "result": [{"metric": {"dc": "a"}, "value": [START, "4"]}]},
}


@contextmanager
def serving(status=200, reply=REPLY, forward=None, wait=0):
    """A server on loopback, and the Authorization headers that it is sent."""
    seen, closing = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["Authorization"])
            if not closing.wait(wait):
                self.send_response(302 if forward else status)
                self.send_header("Location", f"{forward}{self.path}")
                self.end_headers()
                self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            closing.set()
            server.shutdown()


def ask(url, **options):
    return counts_at(url, "q", START * SECOND, FIVE, **options)


def test_the_token_goes_to_the_named_server_alone(monkeypatch):
    monkeypatch.setenv(TOKEN, "t0ken")
    with serving() as (other, forwarded), serving(forward=other) as (named, direct):
        assert ask(named) == {"object": {"a": 4}}
    assert (direct, forwarded) == (["Bearer t0ken"], [None])


@pytest.mark.parametrize(
    ("server", "words"),
    [
        ({"status": 401}, TOKEN),
        ({"status": 502, "reply": "Bad gateway"}, "HTTP 502"),
        ({"status": 400, "reply": {"status": "error", "error": "bad s3cret"}}, r"bad \*\*\*"),
        ({"reply": REPLY | {"warnings": ["a store is down"]}}, "in part.*a store is down"),
        ({"reply": {"status": "success", "data": []}}, "not the reply"),
        ({"wait": 60}, "did not answer"),
    ],
)
def test_a_failure_is_one_line_without_the_password(server, words):
    with serving(**server) as (url, seen), pytest.raises(InputError, match=words) as refusal:
        ask(url.replace("//", "//ops:s3cret@"), timeout=0.5 if "wait" in server else 30)
    assert "s3cret" not in str(refusal.value)
    assert set(seen) <= {"Basic b3BzOnMzY3JldA=="}


def test_a_server_that_is_down():
    with socket.socket() as held:  # bound, so that the port is ours, and not listening
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match=f"^http://{address} cannot be reached"):
            ask(f"http://ops:s3cret@{address}")
        with pytest.raises(InputError, match=f"url=http://{address} is no address"):
            ask(f"http://ops:s3/cret@{address}")
