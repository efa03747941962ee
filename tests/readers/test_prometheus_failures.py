"""Servers that are busy, slow, partial or particular about who asks, in their own words."""

import socket
import time
from email.utils import formatdate

import pytest
from metric_servers import Reply, result, scripted

from pagemig import InputError
from pagemig.readers.prometheus import _server
from pagemig.readers.prometheus._credentials import TOKEN, parse_headers, public_headers
from pagemig.readers.prometheus._read_prometheus import counts_at, read_prometheus
from pagemig.readers.prometheus._server import Server

SECOND, START = 10**9, 1_700_006_400
FIVE, PERIODS = 300 * SECOND, 672
COUNTS = {"object": {"eu": 4}}
HINT = 'PromQL info: metric might not be a counter, name does not end in _total: "hits"'
THANOS = "remote query warning (10.0.0.7:10901): "


def good(request, **beside):
    return result(request, {"eu": 4}, **beside)


def error(status, reason, kind="execution"):
    return Reply({"status": "error", "errorType": kind, "error": reason}, status)


def at_first(*replies):
    """Send these replies, and good ones after them."""
    waiting = list(replies)
    return lambda request: waiting.pop(0) if waiting else good(request)


def ask(url, **options):
    return counts_at(Server(url, "q", FIVE, **options), START * SECOND)


def history(url, **options):
    return read_prometheus(url, "q", START, START + 300 * PERIODS, "5min", **options)


def assert_refused(words, read, url, **options):
    with pytest.raises(InputError, match=words):
        read(url, **options)


@pytest.fixture
def pauses(monkeypatch):
    """The pauses so far. Time passes only by them."""
    slept = []
    monkeypatch.setattr(_server, "sleep", slept.append)
    monkeypatch.setattr(_server, "monotonic", lambda: sum(slept))
    return slept


@pytest.mark.parametrize(
    "busy",
    [
        error(429, "too many outstanding requests"),
        error(503, "too many concurrent requests", "unavailable"),
        Reply("Service Unavailable", 503),
        Reply({"error": {"code": 429, "message": "Quota exceeded"}}, 429),
        Reply("", 429, {"Retry-After": "soon"}),
    ],
)
def test_a_busy_server_is_asked_the_same_after_growing_pauses(pauses, busy):
    with scripted(at_first(busy, busy, busy)) as (url, seen):
        assert history(url).counts.tolist() == [4] * PERIODS
    assert pauses == [1, 2, 4]
    assert [request.path for request in seen] == [seen[0].path] * 4


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(pauses, as_date):
    later = formatdate(time.time() + 100, usegmt=True) if as_date else "100"
    with scripted(at_first(Reply("", 429, {"Retry-After": later}))) as (url, seen):
        history(url)
    assert (pauses, len(seen)) == ([pytest.approx(100, abs=20 * as_date)], 2)


@pytest.mark.parametrize(("after", "asked"), [("0", 7), ("900", 1)])
def test_a_history_gives_up_on_a_server_that_stays_busy(pauses, after, asked):
    with scripted(lambda _: Reply("slow down", 429, {"Retry-After": after})) as (url, seen):
        assert_refused("HTTP 429: slow down", history, url)
    assert len(seen) == asked
    assert sum(pauses) <= 120


def test_live_it_neither_sleeps_nor_asks_during_a_pause(pauses):
    with scripted(at_first(Reply("slow down", 429, {"Retry-After": "20"}))) as (url, seen):
        server = Server(url, "q", FIVE)
        for _ in range(4):
            with pytest.raises(InputError, match="HTTP 429: slow down"):
                counts_at(server, START * SECOND)
            pauses.append(5)
        assert (len(seen), pauses) == (1, [5] * 4)
        assert counts_at(server, START * SECOND) == COUNTS


@pytest.mark.parametrize(
    "refusal",
    [
        Reply("<html><title>504 Gateway Time-out</title></html>", 504),
        error(503, "query timed out in expression evaluation", "timeout"),
        error(422, "cannot select more than -search.maxSamplesPerQuery=1000 samples", "422"),
        Reply("the total query time range exceeds the limit (err-mimir-max-total-query)", 400),
        Reply("", delay=60),
    ],
)
def test_a_range_that_is_too_heavy_is_split(pauses, refusal):
    with scripted(lambda asked: refusal if len(asked.times) > 400 else good(asked)) as (url, seen):
        trace = history(url, timeout=1 if refusal.delay else 30)
    assert trace.counts.tolist() == [4] * PERIODS
    assert len(seen) < 10
    assert not pauses


def test_ranges_grow_again_after_a_passing_fault():
    with scripted(at_first(*[Reply("", 504)] * 3)) as (url, seen):
        assert history(url).counts.tolist() == [4] * PERIODS
    assert len(seen) < 40


def test_splitting_ends_at_one_period():
    with scripted(lambda _: Reply("", 504)) as (url, seen):
        assert_refused("HTTP 504.*make it lighter", history, url)
    assert [len(request.times) for request in seen] == [672, 84, 10, 1]


@pytest.mark.parametrize(
    "beside",
    [
        {"isPartial": True},
        {"warnings": ["a store is down"]},
        {"warnings": [HINT, f"{THANOS}a store is down"]},
        {"warnings": [f"{THANOS}{HINT}, receive series from 10.0.0.9: rpc error: Unavailable"]},
    ],
)
def test_a_partial_reply_is_refused_live_and_a_warning_in_training(beside):
    with scripted(lambda request: good(request, **beside)) as (url, _):
        assert_refused("answered in part", ask, url)
        assert_refused("answered in part", history, url, allow_partial=False)
        assert len(history(url).warnings) == 1


@pytest.mark.parametrize(
    ("beside", "warnings"),
    [
        ({"isPartial": False}, 0),
        ({"infos": [HINT]}, 0),
        ({"warnings": [HINT]}, 0),
        ({"warnings": [THANOS + HINT, 2 * THANOS + HINT]}, 0),
        ({"warnings": [f"{THANOS}PromQL warning: encountered a mix of histograms and floats"]}, 1),
    ],
)
def test_a_remark_on_the_query_stops_nothing(beside, warnings):
    with scripted(lambda request: good(request, **beside)) as (url, _):
        assert ask(url) == COUNTS
        assert len(history(url).warnings) == warnings


def test_a_server_that_refuses_unknown_fields_is_asked_without_them():
    def google(request):
        message = 'Unknown name "nocache": Cannot bind query parameter.'
        refusal = Reply({"error": {"code": 400, "message": message}}, 400)
        return refusal if "nocache" in request.fields else good(request)

    with scripted(google) as (url, seen):
        server = Server(url, "q", FIVE)
        assert [counts_at(server, START * SECOND) for _ in range(2)] == [COUNTS] * 2
    assert len(seen) == 3


def test_the_token_and_the_headers_go_to_the_named_server_alone(monkeypatch):
    def redirect(request):
        same_server = request.path.startswith("/old")
        target = request.path.removeprefix("/old") if same_server else other + request.path
        return Reply("", 302, {"Location": target})

    monkeypatch.setenv(TOKEN, "t0ken")
    with scripted(good) as (other, forwarded), scripted(redirect) as (named, direct):
        assert ask(f"{named}/old", headers={"X-Key": "s3cret"}) == COUNTS
    sent = [
        (asked.headers["Authorization"], asked.headers["X-Key"]) for asked in direct + forwarded
    ]
    assert sent == [("Bearer t0ken", "s3cret")] * 2 + [(None, None)]


def test_the_token_file_is_read_for_each_query(tmp_path, monkeypatch):
    monkeypatch.setenv(TOKEN, "unused")
    (file := tmp_path / "token").write_text("first\n")
    with scripted(good) as (url, seen):
        server = Server(url, "q", FIVE, token_file=str(file))
        counts_at(server, START * SECOND)
        file.write_text("")  # as while it is being renewed
        with pytest.raises(InputError, match="token_file is empty"):
            counts_at(server, START * SECOND)
        file.write_text("second")
        counts_at(server, START * SECOND)
    assert [asked.headers["Authorization"] for asked in seen] == ["Bearer first", "Bearer second"]


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Reply("", 401), TOKEN),
        (Reply("no org id\n", 401), r"\(HTTP 401: no org id\).*X-Scope-OrgID"),
        (Reply({"message": "Missing Authentication Token"}, 403), "Missing Auth.*sigv4-proxy"),
        (Reply({"error": {"message": "token expired"}}, 401), "HTTP 401: token expired"),
        (Reply("Bad\r\n\x1b[2Jgateway", 502), r"HTTP 502: Bad \[2Jgateway"),
        (Reply("<html><title>Sign in</title><body>…"), "no Prometheus reply .HTTP 200: Sign in"),
        (error(400, "bad s3cret"), r"bad \*\*\*"),
        (error(400, 'parse error at "quota_exceeded"'), "check data.prometheus.query"),
        (
            Reply("Basic b3BzOnMzY3JldA==, k-s3cret, q%2Bs3cret", 403),
            r"Basic \*{3}, \*{3}, \*{3}\)",
        ),
        (Reply({"status": "success", "data": []}), "not the reply"),
        (Reply("", delay=60), "did not answer within 0.5 s"),
    ],
)
def test_a_failure_is_one_line_with_the_reason_and_no_secret(reply, words):
    options = {"headers": {"X-Key": "k-s3cret"}, "timeout": 0.5 if reply.delay else 30}
    with (
        scripted(lambda _: reply) as (url, seen),
        pytest.raises(InputError, match=words) as refusal,
    ):
        ask(url.replace("//", "//ops:s3cret@") + "?key=q%2Bs3cret", **options)
    assert "s3cret" not in str(refusal.value)
    assert str(refusal.value).isprintable()
    assert {asked.headers["Authorization"] for asked in seen} <= {"Basic b3BzOnMzY3JldA=="}


def test_a_server_that_is_down():
    with socket.socket() as held:  # bound, so that the port is ours, and not listening
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match=f"^http://{address} cannot be reached"):
            ask(f"http://ops:s3cret@{address}")
        with pytest.raises(InputError, match=f"url=http://{address} is no address"):
            ask(f"http://ops:s3/cret@{address}")


@pytest.mark.parametrize(
    "headers",
    [
        {"X-Scope-OrgID": 7, "Authorization": "Basic a2V5=="},
        "{X-Scope-OrgID:7,Authorization:Basic a2V5==}",
        '{"X-Scope-OrgID": "7", "Authorization": "Basic a2V5=="}',
        "X-Scope-OrgID: 7, Authorization: 'Basic a2V5=='",
    ],
)
def test_headers_may_be_written_in_several_ways(headers):
    assert parse_headers(headers) == {"X-Scope-OrgID": "7", "Authorization": "Basic a2V5=="}
    assert public_headers(headers) == "{X-Scope-OrgID: 7, Authorization: ***}"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"headers": "s3cret"}, "cannot read data.prometheus.headers"),
        ({"headers": ["X-Key: s3cret"]}, "cannot read data.prometheus.headers"),
        ({"headers": {"X Key": "s3cret"}}, "cannot read data.prometheus.headers"),
        ({"headers": {"X-Key": "s3cret\nHost: other"}}, "X-Key .* no usable value"),
        ({"headers": {"X-Key": None}}, "X-Key .* no usable value"),
        ({"headers": "{X-Key: ***}"}, "X-Key .* no usable value"),
        ({"token_file": "s3cret"}, "token_file names no file"),
        ({"token_file": "."}, "token_file names no file"),
        ({"token_file": "token"}, "token_file holds spaces"),
        ({"token_file": "token", "headers": {"authorization": "s3cret"}}, "only one of the two"),
        ({"timeout": 0}, "timeout, in seconds, must be from"),
        ({"timeout": float("nan")}, "timeout, in seconds, must be from"),
    ],
)
def test_a_bad_setting_is_refused_before_any_request(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "token").write_text("Bearer s3cret")
    with scripted(good) as (url, seen), pytest.raises(InputError, match=words) as refusal:
        ask(url, **options)
    assert "s3cret" not in str(refusal.value)
    assert not seen
