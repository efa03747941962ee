"""Exports in the layouts of dashboards and databases are read right, or the error says how."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import pagemig
from pagemig import InputError, Sites, read_sites, read_trace
from pagemig.readers.log._options import check_options
from pagemig.readers.log._stream import LineParser, TrainedReading

HOUR = pd.Timedelta("1h")
TIMES = pd.date_range("2024-10-25", periods=96, freq="h", tz="UTC")  # Europe's clocks change
COUNTRIES = ["DE", "JP", "US"]
LONG = pd.DataFrame(
    [
        (when, country, (2270 if when.hour // 8 == i else 180) + 10 * (number % 7))
        for number, when in enumerate(TIMES)
        for i, country in enumerate(COUNTRIES)
    ],
    columns=["time", "site", "count"],
)
WIDE = LONG.pivot(index="time", columns="site", values="count")
LOCAL = TIMES.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M:%S")
SERIAL = (LONG["time"] - pd.Timestamp("1899-12-30", tz="UTC")) / pd.Timedelta("1D")


def csv(table, **options):
    return table.to_csv(index=table.index.name is not None, **options)


def windows(stop=TIMES[-1] + HOUR):
    ends = (LONG["time"] + HOUR).clip(upper=stop)
    columns = {"_start": TIMES[0], "_stop": stop, "_time": ends, "_value": LONG["count"]}
    return pd.DataFrame(columns | {"_field": "requests", "country": LONG["site"]})


def buckets():
    hours = [
        {
            "key_as_string": when.isoformat(),
            "key": int(when.timestamp() * 1000),
            "doc_count": int(row.sum()),
            "by_country": {"buckets": [{"key": k, "doc_count": int(n)} for k, n in row.items()]},
        }
        for when, row in WIDE.iterrows()
    ]
    return json.dumps({"took": 3, "aggregations": {"by_hour": {"buckets": hours}}})


def with_counts(written):
    return csv(LONG.assign(count=written))


# Each export, and the settings that the errors must ask for.
EXPORTS = {
    "suffixes": (csv(WIDE.map(lambda n: f"{n / 1000:g} K" if n > 999 else str(n))), {}),
    "thousands": (with_counts(LONG["count"].map("{:,}".format)), {}),
    "points for thousands": (
        csv(LONG.assign(count=LONG["count"].map("{:,}".format).str.replace(",", ".")), sep=";"),
        {},
    ),
    "date and hour": (csv(LONG.assign(time=LONG["time"].dt.strftime("%Y%m%d%H"))), {}),
    "serial dates": (csv(LONG.assign(time=SERIAL).rename(columns={"time": "Zeitpunkt"})), {}),
    "buckets": (buckets(), {}),
    "ends": (csv(windows()), {"stamp": "end"}),
    "a short last window": (csv(windows(TIMES[-1] + HOUR * 0.6)), {"stamp": "end"}),
    "two measures": (
        csv(pd.concat([windows(), windows().assign(_field="bytes", _value=9e6)])),
        {"stamp": "end", "where": "{_field: requests}"},
    ),
    "local times": (csv(WIDE.set_axis(LOCAL).rename_axis("Time")), {"timezone": "Europe/Berlin"}),
    "rates": (with_counts((LONG["count"] / 3600).map("{:.9f} req/s".format)), {"rate": True}),
}


def read_as_advised(path):
    """Read a file, taking up the first setting that each error advises."""
    settings = {}
    for _ in range(3):
        try:
            return read_trace(path, **settings), settings
        except InputError as error:
            key, value = re.search(r"data\.(\w+)=(\{.*?\}|[\w/]+)", str(error)).groups()
            settings[key] = value == "true" or value
    raise AssertionError(f"the advice leads nowhere: {settings}")


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_right_at_once_or_by_the_advice(tmp_path, name):
    content, needed = EXPORTS[name]
    (tmp_path / "export").write_text(content)
    trace, settings = read_as_advised(tmp_path / "export")
    assert settings == needed
    read = trace.to_frame().astype({"site": str}).sort_values(["time", "site"])
    assert read["time"].tolist() == LONG["time"].tolist()
    assert read["site"].tolist() == LONG["site"].tolist()
    assert read["count"].tolist() == pytest.approx(LONG["count"].tolist())


def test_a_comma_that_may_be_either_mark_is_asked_about():
    table = LONG.assign(count="2,273")
    with pytest.raises(InputError, match=r"data\.decimal="):
        read_trace(table)
    assert [read_trace(table, decimal=mark).counts[0] for mark in ".,"] == [2273, 2.273]


def test_skipping_is_not_advised_where_it_would_drop_the_peaks():
    table = LONG.assign(count=[f"{n // 100} hundred" if n > 999 else n for n in LONG["count"]])
    with pytest.raises(InputError) as refusal:
        read_trace(table.astype({"count": str}))
    assert "skip_bad_rows" not in str(refusal.value)


def evaluated(log, **data):
    return pagemig.evaluate(log, D=500, model="none", sites="auto", data=data).summary


def plus(site, count):
    return pd.concat([LONG, pd.DataFrame({"time": TIMES, "site": site, "count": count})])


@pytest.mark.parametrize(("site", "count", "warned"), [("T1", 1, False), ("(not set)", 90, True)])
def test_requests_from_nowhere_are_left_out_and_counted(site, count, warned):
    summary = evaluated(plus(site, count))
    assert any(f"left out {96 * count:,} requests" in note for note in summary["notes"])
    assert any("3.2% of the requests were left out" in w for w in summary["warnings"]) == warned
    assert summary["rolling"]["policies"] == evaluated(LONG)["rolling"]["policies"]


@pytest.mark.parametrize(("site", "words"), [("XX", "skip_bad_rows"), ("GER", "named 'GER'")])
def test_many_requests_from_no_known_place_stop_the_run(site, words):
    with pytest.raises(InputError, match=words):
        evaluated(plus(site, 2000))


def test_volumes_that_are_tiny_beside_D_may_be_rates():
    rates = LONG.assign(count=LONG["count"] / 100)
    assert any("data.rate=true" in warning for warning in evaluated(rates)["warnings"])
    assert not any("data.rate" in warning for warning in evaluated(rates, rate=False)["warnings"])


def test_hosts_are_read_in_the_scheme_of_the_origins(cli):
    airports = {"DE": "FRA", "JP": "NRT", "US": "BLR"}
    LONG.replace({"site": airports}).to_csv("log.csv", index=False)
    settings = "data.path=log.csv", "data.sites=auto", "data.hosts=[FRA,BLR]"
    assert "'FRA' is Frankfurt am Main, DE (airport)" in cli("inspect", *settings).out
    sites = pagemig.train("log.csv", model="none", sites="auto", data={"hosts": ["FRA", "BLR"]})
    assert sorted(sites.space.serve.min(axis=1).round()) == [0, 0, pytest.approx(6700, rel=0.02)]


def test_the_command_line_takes_the_settings_as_the_errors_write_them(cli, tmp_path):
    (tmp_path / "export.csv").write_text(EXPORTS["two measures"][0])
    settings = "data.where={_field: requests}", "data.stamp=end", "data.decimal=,"
    said = cli("inspect", f"data.path={tmp_path / 'export.csv'}", *settings, "data.timezone=+05:30")
    assert f"{LONG['count'].sum():,}, as counts" in said.out


def test_a_site_with_only_a_row_and_another_with_only_a_column_are_two(tmp_path):
    (tmp_path / "ms.csv").write_text(
        ",a,b,c,e\na,,40,80,90\nb,40,,60,70\nc,80,60,,30\nd,30,50,85,\n"
    )
    sites = read_sites(tmp_path / "ms.csv")
    assert sites.names == list("abcde")
    assert sites.distances[3].tolist() == [30, 50, 85, 0, 115]


def test_lines_are_read_with_the_same_settings():
    options = check_options(timezone="Europe/Berlin", stamp="end", rate=True, where={"kind": "get"})
    trained = TrainedReading({"count": "count"}, row_period=HOUR.value)
    parser = LineParser(Sites(np.zeros((1, 1)), ["a"]), {}, trained, options)
    lines = "time,site,count,kind", "2024-07-01 12:00,a,2,put", "2024-07-01 12:00,a,1.5 K,get"
    *passed_over, request = (parser.parse(line.encode()) for line in lines)
    assert passed_over == [None, None]
    assert (request.time, request.count) == (pd.Timestamp("2024-07-01 09:00Z").value, 5_400_000)
