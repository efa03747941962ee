"""Ordinary files in which a rule, an object or a period is easily lost."""

import numpy as np
import pandas as pd
import pytest

import pagemig
from pagemig import InputError, Placer, read_trace
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._stream import LineParser, TrainedReading

US, EU = "us-east-1", "eu-west-1"
HOURS = pd.date_range("2025-01-06", periods=120, freq="h", tz="UTC")


def counts(objects=("0", "1"), title="object"):
    rows = pd.MultiIndex.from_product([HOURS, objects, (US, EU)], names=["time", title, "region"])
    table = rows.to_frame(index=False)
    return table.assign(
        requests=np.where((table["time"].dt.hour < 12) == (table["region"] == US), 90, 5)
    )


def trained(tmp_path=None, hosts=None, log=None, **data):
    if hosts is not None:
        (tmp_path / "hosts.csv").write_text(hosts)
        data["hosts"] = tmp_path / "hosts.csv"
    return pagemig.train(counts() if log is None else log, model="none", data=data)


def shards(outer="keyspace", values=("x", "y")):
    return pd.concat([counts(title="shard").assign(**{outer: value}) for value in values])


@pytest.mark.parametrize("title", ["allowed_regions", "size_gb", "hsots", "somewhere"])
def test_an_unknown_column_of_objects_that_may_be_a_limit_stops_the_run(title):
    table = pd.DataFrame({"object": ["0"], "D": [25], title: [US if title == "somewhere" else 3]})
    with pytest.raises(InputError, match=rf"ignore=\[{title}\]"):
        trained(objects=table)
    model = trained(objects=table, columns={"ignore": [title]})
    assert any(title in note for note in model.provenance.site_notes)
    Placer.load(model, objects=table)


@pytest.mark.parametrize("title", ["capcity", "max_slots", "slot"])
def test_an_unknown_column_of_hosts_that_may_be_a_limit_stops_the_run(tmp_path, title):
    with pytest.raises(InputError, match=title):
        trained(tmp_path, f"name,{title}\n{US},4\n{EU},5\n")


def test_a_table_of_hosts_as_a_spreadsheet_has_it(tmp_path):
    text = f"Our hosts;;;\n\nname;capacity;slots;owner\n{US};9.000;40;Ann\n{EU};12.500,5;1.200;Bo\n"
    model = trained(tmp_path, f"{text}Total;21.500,5;1.240;\n")
    assert model.space.names == [EU, US]
    assert (list(model.limits.capacity), list(model.limits.slots)) == ([12500.5, 9000], [1200, 40])
    assert any("'owner'" in note for note in model.provenance.site_notes)
    with pytest.raises(InputError, match="decimals or thousands"):
        trained(tmp_path, f"name;slots\n{US};40\n{EU};1.200\n")


def test_a_row_of_totals_is_no_object():
    table = pd.DataFrame({"object": ["0", "max", "Total"], "size": [2, 3, 5]})
    assert trained(log=counts(["0", "max"]), objects=table).limits.objects.names == ["0", "max"]


@pytest.mark.parametrize(("outer", "values"), [("keyspace", "xy"), ("db", (1, 2)), ("fleet", "xy")])
def test_objects_of_one_name_are_not_summed(outer, values):
    table = shards(outer, values)
    with pytest.raises(InputError, match=rf"object=\[{outer},shard\]"):
        read_trace(table)
    names = [f"{value}/{shard}" for value in values for shard in "01"]
    assert read_trace(table, columns={"object": [outer, "shard"]}).objects.names == names
    for columns in ({"object": "shard"}, {"ignore": [outer]}):
        trace = read_trace(table, columns=columns)
        assert (trace.objects.names, trace.warnings) == (["0", "1"], ())


def test_a_second_keyspace_is_found_below_the_first_rows():
    first = counts([str(i) for i in range(9)], "shard").assign(keyspace="x")
    with pytest.raises(InputError, match="keyspace"):
        read_trace(pd.concat([first, counts(["3"], "shard").assign(keyspace="y")]))


@pytest.mark.parametrize(("outer", "values"), [("status", (200, 404)), ("pod", "ab")])
def test_what_is_plainly_no_part_of_a_name_only_warns(outer, values):
    (warning,) = read_trace(shards(outer, values)).warnings
    assert outer in warning


def test_joined_names_hold_in_live_use(cli):
    shards().to_csv("shards.csv", index=False)
    cli("train", "data.path=shards.csv", "data.columns.object=[keyspace,shard]", "model=none")
    model = trained(log=shards(), columns={"object": ["keyspace", "shard"]})
    assert set(Placer.load(model).observe_many(shards())["object"]) == {"x/0", "x/1", "y/0", "y/1"}
    reading = TrainedReading(model.provenance.trained_on.columns)
    parser = LineParser(model.space, {}, reading, ReadOptions())
    assert parser.parse(b"time,shard,keyspace,region,requests") is None
    assert parser.parse(b"2025-02-01T00:00:00Z,0,y,eu-west-1,3").object == "y/0"


def test_a_missing_value_is_no_host():
    table = counts().assign(holder=US)
    table.loc[table["time"].dt.day % 2 == 0, "holder"] = "NULL"
    table.loc[::50, "region"] = "unknown"
    model = trained(log=table, columns={"placed": "holder"})
    assert (model.space.names, len(model.space.origins)) == ([EU, US], 3)
    with pytest.raises(InputError, match="only ever placed on 'NULL'"):
        read_trace(table.assign(holder="NULL"), columns={"placed": "holder"})


def test_the_domain_that_was_asked_for_is_not_advised_as_the_site():
    table = pd.DataFrame({"start_time": HOURS, "authority": ["t1.example", "t2.example"] * 60})
    with pytest.raises(InputError, match="site=NAME"):
        read_trace(table.assign(upstream_host=["198.51.100.1:80", "198.51.100.2:80"] * 60))


def test_headers_that_name_known_sites_are_not_cut_up():
    names = ["aws:us-east-1", "gcp:us-east1"]
    table = pd.DataFrame({"time": HOURS, names[0]: 9, names[1]: 4})
    assert sorted(read_trace(table, sites=names).sites.names) == names


def test_a_price_list_needs_no_price_from_a_region_to_itself():
    prices = pd.DataFrame([(US, EU, 0.03), (EU, US, 0.11)], columns=["src", "dst", "cost"])
    assert sorted(trained(serve=prices).space.serve.ravel()) == [0, 0, 0.03, 0.11]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize("days", [1, 7])
def test_local_days_stay_days_across_a_change_of_the_clock(zone, days):
    times = pd.date_range("2025-01-06", "2025-12-01", freq=f"{days}D", tz=zone)
    trace = read_trace(pd.DataFrame({"time": times, "region": US, "requests": 5}))
    assert set(np.diff(trace.times)) == {trace.period} == {pd.Timedelta(days=days).value}


def test_the_newest_regions_are_known():
    log = counts().replace({US: "me-west-1", EU: "sa-west-1"})
    assert 12_000 < trained(log=log, sites="auto").space.diameter < 15_000
