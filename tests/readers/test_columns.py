"""Values decide with the names which column plays which role."""

import pandas as pd
import pytest

from pagemig import InputError, Sites, read_trace
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._stream import LineParser, TrainedReading

N = 12
MOMENTS = pd.Timestamp("2024-03-01") + pd.to_timedelta([i * i * 7 + i for i in range(N)], "s")
VALUES = {
    "moments": MOMENTS.astype(str),
    "epochs": MOMENTS.as_unit("ms").astype("int64"),
    "hours": pd.date_range("2024-03-01", periods=N // 3, freq="h").repeat(3).astype(str),
    "day": ["2024-03-01"],
    "clock hours": [0, 1, 2, 3],
    "words": ["x", "y", "z"],
    "others": ["p", "q"],
    "one": ["only"],
    "numbers": [17, 3, 250, 41],
    "seconds": [0.25, 0.004],
    "countries": ["DE", "US", "SG"],
    "regions": ["eu-west-1", "us-east-1", "asia-east1"],
    "a region": ["eu-west-1"],
    "domains": ["a.example.com", "b.example.com"],
    "machines": ["db1.example.com", "db2.example.com"],
    "paths": ["/a", "/b/c"],
    "verbs": ["GET", "PUT"],
}


def read(header, **options):
    """`header` is name=kind, ...; a role after a colon says what is expected of that column."""
    columns = [part.partition(":")[0].split("=") for part in header.split(", ")]
    frame = pd.DataFrame({name: (list(VALUES[kind]) * N)[:N] for name, kind in columns})
    return read_trace(frame, **options)


def expected(header):
    parts = [part.partition(":") for part in header.split(", ")]
    return {role: column.partition("=")[0] for column, _, role in parts if role}


@pytest.mark.parametrize(
    "header",
    [
        "bucket=hours:time, site=words:site",
        "bucket=epochs:time, site=words:site",
        "hour=hours:time, bucket=others:object, site=words:site",
        "f0_=moments:time, order_id=epochs, site=words:site",
        "time=seconds, received=moments:time, site=words:site",
        "date=day, seen=moments:time, site=words:site",
        "date=day:date, hour=clock hours:time, site=words:site",
        "end_time=moments, start_time=moments:time, site=words:site",
        "host=domains:object, method=verbs, geo=regions:site",
        "ZoneName=domains:object, ClientCountry=countries:site",
        "ZoneID=one, ClientCountry=countries:site",
        "region=a region, viewer_country=countries:site",
        "node=words:site, country=countries",
        "host=machines:site",
        "host=one, url=paths:object, referer_url=paths, edge_location=words:site",
        "leader_region=regions, client_region=regions:site",
        "time=hours:time, LAT=seconds:lat, LON=seconds:lon, SOG=numbers, COG=numbers, ALT=numbers",
        "time=hours:time, node=numbers:site, min=numbers, avg=numbers, max=numbers",
        "who.user.id=others:object, who.id=words, geo.country_iso_code=countries:site",
        "labels.shard=others:object, labels.pop=words:site",
        "series=words:site, hour=hours:time, value=numbers:count",
        "time=hours:time, site=words:site, bytes=numbers, count(*)=numbers:count",
        "time=hours:time, site=words:site, _col2=numbers:count",
        "time=moments:time, site=words:site, NumRequests=numbers:count",
    ],
)
def test_roles(header):
    trace = read(header)
    assert trace.columns == expected(header)
    assert not trace.warnings


def test_the_site_table_tells_the_column():
    header = "region=others, zone=words, whence=one"
    assert read(header, sites=["X", "y", "z"]).columns == {"site": "zone"}
    assert read(header, sites=Sites([[0]], ["only"])).columns == {"site": "whence"}


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("ZoneID=numbers, ClientCountry=countries", "choose with data.columns.site=ClientCountry"),
        ("method=verbs, geo area=countries", "set 'data.columns.site=geo area'"),
        ("time=moments, host=domains", "cannot tell where"),
        ("site=words, count=numbers, requests=numbers", "could each be the count"),
        ("time=hours, bytes=numbers, latency=seconds", "cannot tell where"),
    ],
)
def test_a_doubt_comes_with_the_likeliest_setting(header, words):
    with pytest.raises(InputError, match=words):
        read(header)


@pytest.mark.parametrize(
    ("header", "warned"),
    [
        ("time=moments, site=words, sample_rate=numbers", True),
        ("time=moments, site=words, n=numbers", True),
        ("time=moments, site=words, load=numbers, retry_count=numbers", False),
        ("time=moments, site=words, sum(bytes)=numbers, latency=seconds, status=numbers", False),
        ("time=hours, site=words, request_id=numbers, request_time=seconds", False),
    ],
)
def test_a_number_that_may_be_a_count_is_pointed_out(header, warned):
    trace = read(header)
    assert trace.counts is None
    assert any("may be a count" in warning for warning in trace.warnings) == warned
    assert not read(header, columns={"count": "none"}).warnings


@pytest.mark.parametrize("name", ["load", "sum(bytes)"])
def test_a_table_with_one_row_for_each_hour_and_site_is_not_taken_for_requests(name):
    header = f"time=hours, site=words, {name}=numbers"
    with pytest.raises(InputError, match=r"may be a count: if so, set '?data\.columns\.count="):
        read(header)
    assert read(header, columns={"count": name}).counts[:3].tolist() == [17, 3, 250]
    assert read(header, columns={"count": "none"}).counts is None


@pytest.mark.parametrize(
    ("usual", "asked", "count"),
    [
        ({"site": "site"}, {}, None),
        ({"site": "site"}, {"count": "n"}, 2.5),
        ({"site": "site", "count": "n"}, {}, 2.5),
        ({"site": "site", "count": "n"}, {"count": "none"}, None),
        ({"time": "Time", "site": "(the column names)", "count": "(the cells)"}, {}, 4),
        ({"time": "time", "site": "region", "count": "value"}, {}, 4),
    ],
)
def test_a_lines_count(usual, asked, count):
    parser = LineParser(Sites([[0]], ["a"]), asked, TrainedReading(usual), ReadOptions())
    request = parser.parse(b'{"time": 1700000000, "site": "a", "n": 2.5, "requests": 4}')
    assert (request.place, request.count) == ("a", count)
    if count:
        with pytest.raises(InputError, match="its count, '-1'"):
            parser.parse(b'{"time": 1700000000, "site": "a", "n": -1, "requests": -1}')
