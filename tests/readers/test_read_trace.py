"""Each ordinary way of saving a log gives the same trace as the clean file."""

import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, seeds, tracks
from hypothesis import given, settings
from hypothesis import strategies as st

from pagemig import InputError, read_trace
from pagemig.readers.log import _read_trace, _row_store
from pagemig.readers.values._instant import parse_instant
from pagemig.workload._workload import prepare

NAMED = commuters(60, objects=("007", "7", "Zoë"), sites=("NA", "São Paulo", "a, b", "1e3"))
LOCATED = tracks(60)


def text(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def lines(frame, change):
    return "".join(change(line) + "\n" for line in text(frame).splitlines())


def parquet(frame):
    return frame.to_parquet(index=False)


def records(frame):
    return frame.astype({"time": str}).to_dict("records")


FORMS = {
    "clean": text,
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "tsv": lambda f: text(f, sep="\t"),
    "pipes": lambda f: text(f, sep="|"),
    "semicolons and decimal commas": lambda f: text(f, sep=";", decimal=","),
    "a sep= line": lambda f: "sep=;\n" + text(f, sep=";"),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "an index column": lambda f: text(f, index=True),
    "columns reversed": lambda f: text(f[f.columns[::-1]]),
    "other columns": lambda f: text(f.assign(response_time=3, comment='two\nlines, "quoted"')),
    "utf-8 mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda f: text(f).encode("utf-16-be"),
    "windows-1252": lambda f: text(f).encode("cp1252"),
    "crlf": lambda f: text(f, lineterminator="\r\n"),
    "cr": lambda f: text(f, lineterminator="\r"),
    "no last line end": lambda f: text(f).rstrip(),
    "title rows": lambda f: "Request export\nMade on 1 May, by ops\n\n" + text(f),
    "blank rows": lambda f: lines(f, lambda line: line + "\n") + ",,\n",
    "stray spaces": lambda f: text(f, sep="\t").replace("\t", " \t "),
    "upper-case header": lambda f: text(f.rename(columns=str.upper)),
    "separator at each end": lambda f: lines(f, lambda line: line + ","),
    "separator after rows only": lambda f: lines(f, lambda line: line + ",").replace(
        ",\n", "\n", 1
    ),
    "two exports joined": lambda f: text(f[:30]) + text(f[30:]),
    "newest first": lambda f: text(f[::-1]),
    "json lines": lambda f: "\n".join(map(json.dumps, records(f))),
    "nested json": lambda f: "\n".join(json.dumps({"log": row}) for row in records(f)),
    "gzipped json": lambda f: gzip.compress("\r\n".join(map(json.dumps, records(f))).encode()),
    "parquet": parquet,
    "gzipped parquet": lambda f: gzip.compress(parquet(f)),
}


def strftime(pattern, zone="UTC"):
    return lambda times: times.dt.tz_convert(zone).dt.strftime(pattern)


def epoch(unit):
    return lambda times: times.dt.as_unit(unit).astype("int64")


TIMES = {
    "iso": strftime("%Y-%m-%dT%H:%M:%SZ"),
    "no zone": strftime("%Y-%m-%d %H:%M:%S"),
    "mixed offsets": lambda times: [
        t.tz_convert(["Asia/Kolkata", "America/Denver"][i % 2]).isoformat()
        for i, t in enumerate(times)
    ],
    "postgres": strftime("%Y-%m-%d %H:%M:%S.%f+09", "Asia/Tokyo"),
    "bigquery": strftime("%Y-%m-%d %H:%M:%S.%f UTC"),
    "snowflake": strftime("%Y-%m-%d %H:%M:%S.000 %z", "America/Denver"),
    "sql server": strftime("%Y-%m-%d %H:%M:%S.0000000 +00:00"),
    "web server": strftime("%d/%b/%Y:%H:%M:%S %z", "Europe/Paris"),
    "http": strftime("%a, %d %b %Y %H:%M:%S GMT"),
    "day first": strftime("%d.%m.%Y %H:%M:%S"),
    "month first": strftime("%m/%d/%Y %I:%M:%S %p"),
    "compact": strftime("%Y%m%d%H%M%S"),
    "float seconds": lambda times: epoch("s")(times) * 1.0,
} | {f"epoch {unit}": epoch(unit) for unit in ("s", "ms", "us", "ns")}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(tmp_path / "log", **options)

    return write_and_read


def assert_same(trace, frame):
    assert trace.to_frame().to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize("frame", [NAMED, LOCATED], ids=["sites", "coordinates"])
@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving(read, form, frame):
    assert_same(read(FORMS[form](frame)), frame)


@pytest.mark.parametrize("form", TIMES)
def test_each_way_of_writing_times(read, form):
    written = list(TIMES[form](NAMED["time"]))
    assert_same(read(text(NAMED.assign(time=written))), NAMED)
    assert parse_instant(str(written[5])) == NAMED["time"][5].value


@pytest.mark.parametrize(
    "header",
    [
        "timestamp,tenant,Latitude,lng",
        "timestamp,individual.local.identifier,location.lat,location.long",
        "BaseDateTime,MMSI,LAT,LON",
        "recorded_at,device_id,gps_latitude,gps_longitude",
    ],
)
def test_usual_column_names(read, header):
    assert_same(read(text(LOCATED, header=header.split(","))), LOCATED)


def test_a_date_and_a_time_in_two_columns(read):
    times = NAMED["time"].dt
    assert_same(read(text(NAMED.assign(time=times.time, date=times.date))), NAMED)


def test_a_plain_list(read):
    assert read("b\nNA\n\n007\nb\n").to_frame()["site"].tolist() == ["b", "NA", "007", "b"]


def test_a_glob_is_read_in_natural_order(tmp_path):
    for number in (1, 2, 10):
        (tmp_path / f"part{number}.csv").write_text(f"site\ns{number}\n")
    assert read_trace(tmp_path / "part*.csv").sites.names == ["s1", "s2", "s10"]


def test_equal_times_keep_the_order_of_the_file(read):
    rows = "".join(f"2024-01-0{2 - i % 2},s{i}\n" for i in range(40))
    expected = [f"s{i}" for i in [*range(1, 40, 2), *range(0, 40, 2)]]
    assert read("time,site\n" + rows).to_frame()["site"].tolist() == expected


def test_letter_case_joins_sites_and_says_so(read):
    trace = read("site\neu\neu\nEU\n")
    assert trace.sites.names == ["eu"]
    assert any("letter case" in note for note in trace.notes)


def test_an_ambiguous_date_asks_for_the_order(read):
    content = "time,site\n01/02/2024,a\n03/02/2024,b\n"
    with pytest.raises(InputError, match=r"data\.time_format=dayfirst"):
        read(content)
    for order, month in (("dayfirst", 2), ("monthfirst", 1), ("%d/%m/%Y", 2)):
        assert read(content, time_format=order).to_frame()["time"][0].month == month


@pytest.mark.parametrize(
    ("date", "time_format", "order"),
    [
        ("13/02/2024", None, "dayfirst"),
        ("02/13/2024", None, "monthfirst"),
        ("01/02/2024", "dayfirst", "dayfirst"),
        ("01/02/2024", "%d/%m/%Y", None),
        ("2024-02-13", None, None),
    ],
)
def test_a_trace_keeps_the_order_of_its_dates(read, date, time_format, order):
    trace = read(f"time,site\n{date},a\n{date},b\n", time_format=time_format)
    assert trace.date_order == trace[:1].date_order == order


def test_spreadsheet_days_are_not_passed_over(read):
    content = "start_date,site\n41766.75,a\n41766.5,b\n"
    with pytest.raises(InputError, match="excel"):
        read(content)
    assert str(read(content, time_format="excel").to_frame()["time"][0])[:16] == "2014-05-07 12:00"


def test_unknown_columns_are_listed_and_can_be_chosen(read):
    content = "when,who,whence\n2024-01-01,x,a\n"
    with pytest.raises(InputError, match=r"'when', 'who', 'whence'.*data\.columns\.site="):
        read(content)
    frame = read(content, columns={"time": "when", "object": "who", "site": "whence"}).to_frame()
    assert frame.iloc[0].tolist() == [pd.Timestamp("2024-01-01", tz="UTC"), "x", "a"]


@pytest.mark.parametrize(
    "row",
    [
        ",a,40,-74",
        "2024-02-30,a,40,-74",
        "2024-03-13,,40,-74",
        "2024-03-13,a,91,-74",
        "2024-03-13,a,40",
        "2024-03-13,a,40,x",
    ],
)
def test_a_bad_row_stops_the_read_or_is_counted(read, row):
    rows = text(LOCATED).splitlines()
    content = "\n".join([*rows[:20], "", row, *rows[20:]])
    with pytest.raises(InputError, match=r"line 22: .*data\.skip_bad_rows=true"):
        read(content)
    trace = read(content, skip_bad_rows=True)
    assert_same(trace, LOCATED)
    assert any("skipped 1 bad row" in note for note in trace.notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("time,site\n", "no requests"),
        ("region,zone\na,b\n", "could each be the site"),
        ('time,site\n2024-01-01,"a\n2024-01-02,b\n', "quote"),
        (gzip.compress(b"site\na\n" * 500)[:-12], "cut-off"),
        (b"PK\x03\x04rest", "zip"),
        ("site\nМосква\n".encode("cp1251"), "data.encoding"),
        ("site\n" + "x" * 2**21, "limit of 1 MiB"),
        ("site\n" + "".join(f"s{i}\n" for i in range(9000)), "limit of 4,096 sites"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_the_limits_on_size_stop_the_read(read, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_row_store, "MAX_REQUESTS", 50)
        with pytest.raises(InputError, match="limit of 50 rows"):
            read(text(NAMED))
    monkeypatch.setattr(_read_trace, "MAX_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(b"site\n" + b"a\n" * 2**20))


def test_tracks_across_the_180th_meridian(read):
    home, across = (prepare(read(text(tracks(900, lon))), clusters=8) for lon in (0, 180))
    assert across.space.diameter == pytest.approx(home.space.diameter, rel=0.05)


names = st.text(st.characters(categories=["Ll", "Nd"], include_characters=' ,;"-\t|'), max_size=8)


@given(st.lists(names.map(lambda name: f"x{name}x"), min_size=1, max_size=5), seeds)
@settings(max_examples=60)
def test_any_names_survive_any_dialect(tmp_path_factory, objects, rng):
    frame, buffer = commuters(30, objects=objects), io.StringIO()
    writer = csv.writer(buffer, delimiter=rng.choice(list(",;\t|")), quoting=int(rng.integers(2)))
    writer.writerows([frame.columns, *frame.to_numpy()[rng.permutation(30)]])
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_bytes(buffer.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert_same(read_trace(path), frame.assign(object=frame["object"].str.normalize("NFC")))


@given(st.sampled_from(list(FORMS)), seeds)
@settings(max_examples=120)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path_factory, form, rng):
    content = FORMS[form](LOCATED[:12])
    damaged = np.frombuffer(
        content if isinstance(content, bytes) else content.encode(), np.uint8
    ).copy()
    damaged[rng.integers(len(damaged), size=3)] = rng.choice(list(b'\0\n\r",;{\xff9-'), 3)
    path = tmp_path_factory.mktemp("log") / "log"
    path.write_bytes(damaged[: rng.choice([len(damaged), rng.integers(len(damaged))])].tobytes())
    try:
        outcome = f"{len(read_trace(path))} requests"
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome
