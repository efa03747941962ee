"""Tables of counts, and logs that are summed to periods as they are read."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, seeds, tracks
from hypothesis import given, settings

from pagemig import InputError, read_trace
from pagemig.readers.formats import _columnar
from pagemig.readers.log import _period_sums, _row_store

HOUR = 3600 * 10**9
TIMES = pd.date_range("2024-03-01 00:30", periods=12, freq="h", tz="UTC", name="time")
WIDE = pd.DataFrame({"east": [5, 0.5, 1200] * 4, "west": [0, 7, 3] * 4}, TIMES)
LONG = WIDE.rename_axis(columns="site").stack().rename("count").reset_index()
STAMPS = list(TIMES.astype(str))
SERIES = LONG.assign(site='hits{job="web", dc="' + LONG["site"] + '"}')


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "log").write_text(content)
        return read_trace(tmp_path / "log", **options)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        LONG.to_csv(index=False),
        LONG.sort_values("site").to_csv(index=False, sep=";", decimal=","),
        LONG.to_csv(index=False).replace("1200.0", '"1,200"'),
        WIDE.to_csv(),
        WIDE.rename_axis(None).to_csv(),
        WIDE.assign(Total=WIDE.sum(axis=1)).to_csv(),
        WIDE.rename(columns='{{dc="{}", job="web"}}'.format).to_csv(),
        WIDE.rename(columns="dc:{}".format).to_csv(),
        WIDE.T.rename_axis("site").to_csv(),
        WIDE.to_csv() + "Grand Total,4822,40\n",
        json.dumps(
            [{"Id": n, "Label": n, "Timestamps": STAMPS, "Values": list(WIDE[n])} for n in WIDE]
        ),
        json.dumps(
            [{"target": n, "datapoints": list(zip(WIDE[n], STAMPS, strict=True))} for n in WIDE]
        ),
        SERIES.set_axis(["Time", "Series", "Value"], axis=1).to_csv(index=False),
    ],
    ids=range(13),
)
def test_long_and_wide_tables(read, content):
    trace = read(content)
    assert trace.to_frame().drop(columns="object").to_dict("list") == LONG.to_dict("list")
    assert (trace.period, trace.unknown, trace.warnings) == (HOUR, (), ())


def test_a_wide_table_with_objects_and_other_numbers():
    wide = WIDE.set_axis(["NA", "ID"], axis=1).assign(tenant=7, latency_ms=3)
    trace = read_trace(wide)
    assert (trace.sites.names, trace.objects.names) == (["NA", "ID"], ["7"])
    assert trace.counts.tolist() == LONG["count"].tolist()


def test_columns_lose_the_words_that_they_share():
    wide = WIDE.set_axis(["sum(requests eu-west-1)", "sum(requests us-east-1)"], axis=1)
    assert read_trace(wide).sites.names == ["eu-west-1", "us-east-1"]


@pytest.mark.parametrize(
    ("written", "counts"),
    [("1.200 45", [1200, 45]), ("1,200 45", [1200, 45]), ("1.200 45.000", [1.2, 45])],
)
def test_thousands_and_decimals(read, written, counts):
    assert read("site;count\na;{}\nb;{}".format(*written.split())).counts.tolist() == counts


def test_a_missing_row_is_idle_and_a_blank_one_unknown(read):
    wide = WIDE.drop(TIMES[2:4])
    wide.loc[TIMES[5]] = np.nan
    wide.loc[TIMES[6], "east"] = np.nan
    trace = read(wide.to_csv())
    assert (trace.period, trace.unknown) == (HOUR, (TIMES[5].value,))
    assert trace.counts.sum() == wide.sum().sum()
    assert "2 periods of 1h; the longest gap is 2h from 2024-03-01T02:30:00Z" in str(trace.notes)


def test_a_negative_count_names_its_line(read):
    with pytest.raises(InputError, match=r"line 4: '-1\.0' in 'count' is not a count"):
        read(LONG.replace(0.5, -1).to_csv(index=False))
    with pytest.raises(InputError, match=r"line 3: '-1\.0'"):
        read(WIDE.replace(0.5, -1).to_csv())


def test_counts_without_a_grid_have_no_period():
    uneven = LONG.assign(time=LONG["time"] + pd.to_timedelta(np.arange(24) ** 2, "s"))
    for frame in (uneven, LONG.drop(columns="time")):
        trace = read_trace(frame)
        assert (trace.period, trace.counts.sum()) == (None, LONG["count"].sum())
    assert read_trace(LONG, columns={"count": "none"}).counts is None


@pytest.mark.parametrize("period", [None, "1d"])
def test_a_running_total_is_noticed(period):
    totals = WIDE.cumsum()
    totals.loc[TIMES[8:], "east"] -= totals["east"].iloc[7]  # a restart
    assert "running total" in read_trace(totals, period=period).warnings[0]


def test_counts_are_summed_but_never_split():
    trace = read_trace(WIDE, period="6h")
    assert trace.counts.tolist() == [2411, 20, 2411, 20]
    with pytest.raises(InputError, match="every 1h, which cannot be split"):
        read_trace(WIDE, period="90min")
    with pytest.raises(InputError, match="no times to sum by"):
        read_trace(LONG.drop(columns="time"), period="1h")


@given(seeds)
@settings(max_examples=25)
def test_any_batches_give_the_plain_sums(rng):
    log = commuters(200, sites=("a", "a", "A", "b")).sample(frac=1, random_state=rng)
    log["count"] = rng.integers(4, size=200) if (counted := rng.random() < 0.5) else 1
    period = rng.choice(["97s", "970s", "9700s", "97d"]) if counted else rng.choice(["1s", "1h"])
    expected = Counter()
    for time, name, site, count in log.itertuples(index=False):
        start = time.value - time.value % pd.Timedelta(period.replace("d", "D")).value
        expected[start, name, site.lower()] += count
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_columnar, "BATCH_ROWS", int(rng.integers(20, 250)))
        patch.setattr(_period_sums, "_PENDING", int(rng.integers(100)))
        trace = read_trace(log if counted else log.drop(columns="count"), period=period)
    found = [
        ((t.value, o, s.lower()), n) for t, o, s, n in trace.to_frame().itertuples(index=False)
    ]
    assert found == sorted(expected.items())


def test_keys_too_wide_for_one_number():
    rows = {"time": np.array([2**62, 0, 2**62]), "site": np.array([9, 0, 9], np.int32)}
    assert _period_sums.sum_rows([rows])["count"].tolist() == [1, 2]


def test_a_period_has_the_placement_that_served_most_of_it():
    log = commuters(8, objects=("x", "y"), sites=("a",)).assign(leader=list("pqqqqqpp"))
    log.loc[6:, "time"] += pd.Timedelta(hours=1)
    frame = read_trace(log, columns={"placed": "leader"}, period="1h").to_frame()
    assert frame[["object", "count", "placed"]].to_numpy().tolist() == [
        ["x", 3, "q"],
        ["y", 3, "q"],
        ["x", 1, "p"],
        ["y", 1, "p"],
    ]


def test_the_limit_is_on_the_sums_and_coordinates_stay_as_they_are(monkeypatch):
    monkeypatch.setattr(_row_store, "MAX_REQUESTS", 50)
    assert read_trace(commuters(600), period="1d").counts.sum() == 600
    with pytest.raises(InputError, match="limit of 50 rows of sums"):
        read_trace(commuters(600), period="1min")
    trace = read_trace(tracks(40), period="1h")
    assert (len(trace), trace.period, trace.counts) == (40, None, None)
